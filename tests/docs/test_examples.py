"""The manual's commands and examples work as they are written."""

import os
import runpy
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

from app.cli import build_parser, main
from app.panels.registry import PANELS
from layouts.document import from_toml
from layouts.plots import UserPlots
from recordings import Profile
from tests.conftest import ROOT
from tests.docs.pages import PAGES, blocks, for_each, pages_with

COMMAND = [sys.executable, "-c", "from app.cli import main; raise SystemExit(main())"]


def commands_in(text):
    return [shlex.split(line, comments=True) for line in text.replace("\\\n", " ").splitlines() if line]


def run_window(words):
    """In a process of its own, since it restyles and ends the Qt application that other tests share."""
    picture = Path("window.png")
    done = subprocess.run(
        [*COMMAND, *words, "--quit-after", "0", "--screenshot", picture],
        env=os.environ | {"QT_QPA_PLATFORM": "offscreen", "PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    assert picture.read_bytes().startswith(b"\x89PNG")
    picture.unlink()


def run(program, *words):
    assert program == "gyrodeck"
    arguments = build_parser().parse_args(words)
    if arguments.module == "window":
        run_window(words)
    else:
        assert main(words) == 0, words
    if output := getattr(arguments, "output", None):
        assert output.stat().st_size > 0


@for_each(page for page in PAGES if page.name != "figures.md" and blocks(page, "sh", "python"))
def test_the_examples_run_in_order(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    if "--filter mine.c" in page.read_text("utf-8"):
        request.getfixturevalue("compiler")
    for language, text in blocks(page, "sh", "python"):
        if language == "sh":
            for words in commands_in(text):
                run(*words)
        else:
            Path("example.py").write_text(text, "utf-8")
            runpy.run_path("example.py")


@for_each(page for page in PAGES if any("gyrodeck " in text for _, text in blocks(page, "")))
def test_commands_that_need_a_peer_parse(page):
    lines = [line for _, text in blocks(page, "") for line in text.splitlines()]
    for words in commands_in("\n".join(line for line in lines if line.startswith("gyrodeck "))):
        assert build_parser().parse_args(words[1:]).command == words[1]


@pages_with("toml")
def test_settings_load_as_a_profile_or_a_layout(page, tmp_path):
    for _, text in blocks(page, "toml"):
        if "format_version" in tomllib.loads(text):
            (path := tmp_path / "profile.toml").write_text(text, "utf-8")
            assert Profile.load(path) != Profile()
        else:
            layout, plots = from_toml(text.encode()), UserPlots()
            assert plots.take_in(layout.settings.get("plots", {})) == []
            named = {name for column in layout.columns for cell in column.cells for name in cell.panels}
            assert named and named <= {*PANELS, *plots.titles}
