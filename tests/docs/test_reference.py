"""What the manual names exists, and what the product offers is in the manual."""

import argparse
import importlib
import pkgutil
import re

import pytest

from app.cli import build_parser
from app.panels.registry import PANELS
from drivers import limits
from fusion.pipeline.registry import BUILT_IN
from tests.conftest import ROOT
from tests.docs.pages import DOCS, PAGES, for_each, prose, text_of

README = ROOT / "README.md"
every_page = for_each([README, *PAGES])

# For the start of each row of the limits table, the constants that its numbers stand for.
LIMITS = {
    "A line of text": "drivers.limits:MAX_LINE_BYTES",
    "Columns,": "drivers.limits:MAX_COLUMNS",
    "A column's name": "drivers.text.meaning.names:_LONGEST_NAME",
    "Nesting in a JSON": "drivers.limits:MAX_JSON_DEPTH",
    "Cells,": "drivers.limits:MAX_CELLS_PER_BYTE drivers.limits:FREE_CELLS",
    "Rows that a link": "drivers.limits:MAX_HELD_ROWS",
    "What a gzip": "drivers.limits:MAX_PACKING_RATIO drivers.limits:FREE_UNPACKED_BYTES"
    " drivers.limits:MAX_UNPACKED_BYTES",
    "Files in a folder": "drivers.limits:MAX_ARCHIVE_MEMBERS",
    "A packet": "drivers.protocols.binary:MAX_PACKET_BYTES",
    "A UDP datagram": "drivers.transports.network:_MAX_DATAGRAM_BYTES",
    "Senders listed": "drivers.protocols.selection:_MOST_SENDERS",
    "Senders kept": "drivers.protocols.mavlink.link:_MOST_SENDERS",
    "Bytes kept": "drivers.protocols.selection:_KEPT_BYTES",
    "Bytes that wait to be": "app.session.link_reader:MAX_QUEUE_BYTES",
    "Bytes that wait for": "recordings.recorder.writer:MAX_QUEUE_BYTES",
    "A line of a text DataFlash": "recordings.formats.dataflash.text_scan:_LONGEST_LINE",
    "Record formats": "recordings.formats.dataflash.scan:MOST_LAYOUTS",
    "Nesting of a ULog": "recordings.formats.ulog.scan:_DEEPEST_NESTING",
    "Fields offered": "recordings.formats.autopilot.builder:_MOST_FIELDS",
    "Markers from": "recordings.formats.autopilot.builder:_MOST_MARKERS",
    "Flights in a blackbox": "drivers.limits:MAX_ARCHIVE_MEMBERS drivers.limits:MAX_COLUMNS",
    "Values in a blackbox": "drivers.limits:MAX_CELLS_PER_BYTE drivers.limits:FREE_BLACKBOX_CELLS",
    "Topics in a bag": "drivers.limits:MAX_BAG_TOPICS",
    "A bag's chunk": "drivers.limits:MAX_BAG_CHUNK_BYTES",
    "A bag's message": "drivers.limits:MAX_BAG_MESSAGE_BYTES drivers.limits:MAX_LINE_BYTES",
    "Fields offered from a topic": "drivers.limits:MAX_COLUMNS recordings.formats.ros.messages:_DEEPEST"
    " recordings.formats.ros.messages:_LONGEST_ARRAY",
    "Memory and time": "drivers.limits:FREE_TABLE_BYTES drivers.limits:MAX_PACKING_RATIO"
    " recordings.formats.tables.unfolding:_PATIENCE_S",
    "A marker's note": "recordings.recorder.writer:MAX_NOTE_CHARACTERS",
    "A profile": "recordings.profiles:MAX_PROFILE_BYTES",
    "A layout": "layouts.document:MAX_LAYOUT_BYTES app.window.preferences:_MAX_BYTES",
    "Panels of your own": "layouts.plots:_MOST_PANELS",
}


def commands():
    (choice,) = (each for each in build_parser()._actions if isinstance(each, argparse._SubParsersAction))
    return choice.choices


def anchors(page):
    """As GitHub makes them."""
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        name, _, anchor = target.partition("#")
        yield (page.parent / name).resolve() if name else page, anchor


@every_page
def test_links_and_pictures_resolve(page):
    for path, anchor in links(page):
        assert path.exists()
        assert not anchor or anchor in anchors(path)


def test_the_readme_lists_every_page():
    assert set(PAGES) <= {path for path, _ in links(README)}


def test_every_picture_is_shown():
    assert set(DOCS.glob("pictures/*")) <= {path for page in [README, *PAGES] for path, _ in links(page)}


@every_page
def test_the_parameters_files_and_modules_that_a_page_names_exist(page):
    text = text_of(page)
    named = re.findall(rf"(?<![\w./-])((?:{'|'.join(BUILT_IN.titles)})\.(?!png\b|md\b|toml\b)\w+)", text)
    assert set(named) <= set(BUILT_IN.parameters)
    for path in re.findall(r"`((?:app|drivers|fusion|recordings|tests)/[\w/.]*)`", text):
        assert (ROOT / path).exists()
    for module in re.findall(r"python -m (tests[\w.]+)", text):
        path = ROOT / module.replace(".", "/")
        assert path.with_suffix(".py").exists() or (path / "__main__.py").exists()


def test_the_options_in_the_manual_are_those_of_the_commands():
    parsers = [build_parser(), *commands().values()]
    offered = {name for parser in parsers for name in parser._option_string_actions if name.startswith("--")}
    manual = "".join(text_of(page) for page in PAGES if page.name != "figures.md")
    installers = {"--prefer-binary", "--pip-args"}
    assert set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", manual)) - installers == offered


def test_every_command_has_its_row():
    rows = re.findall(
        r"^\| (?:`gyrodeck`, )?`gyrodeck ([a-z][a-z-]+)", text_of(DOCS / "commands.md"), re.MULTILINE
    )
    assert sorted(rows) == sorted(commands())


def test_every_panel_has_its_row():
    table = prose(DOCS / "window.md").partition("## Panels")[2].partition("\n## ")[0]
    first_cells = "".join(re.findall(r"^\|[^|]*", table, re.MULTILINE))
    assert sorted(re.findall(r"`(\w+)`", first_cells)) == sorted(PANELS)


@pytest.mark.parametrize("name", ["fusion", "recordings"])
def test_the_public_names_are_exactly_those_documented(name):
    package = importlib.import_module(name)
    table = prose(DOCS / "commands.md").partition("## From Python")[2]
    assert sorted(re.findall(rf"`{name}\.(\w+)", table)) == sorted(package.__all__)
    assert all(callable(getattr(package, public)) for public in package.__all__)


def test_the_limits_are_those_of_the_code():
    table = prose(DOCS / "limits.md").partition("## Input limits")[2]
    rows = re.findall(r"^\| (.+?) \| (.+?) \|", table, re.MULTILINE)[2:]
    sizes = {"": 1, " MiB": 1 << 20, " GiB": 1 << 30}
    for (what, limit), (start, constants) in zip(rows, LIMITS.items(), strict=True):
        numbers = re.findall(r"(\d[\d,]*)( [MG]iB)?", limit)
        stated = [int(digits.replace(",", "")) * sizes[unit] for digits, unit in numbers]
        assert what.startswith(start)
        assert stated == [pkgutil.resolve_name(constant) for constant in constants.split()], what
    checked = " ".join(LIMITS.values()).split()
    assert {f"drivers.limits:{name}" for name in vars(limits) if name.isupper()} <= set(checked)


def test_the_architecture_names_every_folder():
    named = set(re.findall(r"`([\w/]+)/`", prose(DOCS / "architecture.md")))
    packages = [ROOT / name for name in ("app", "drivers", "fusion", "layouts", "recordings")]
    folders = [*packages, *(path.parent for each in packages for path in each.glob("*/__init__.py"))]
    assert {folder.relative_to(ROOT).as_posix() for folder in folders} <= named
