import pytest

from layouts.document import Cell, Column, Layout, LayoutError, from_toml, to_toml
from layouts.library import PRESET_NAMES, LayoutLibrary
from recordings.files import atomic_write
from tests.paths import FIXTURES

SAVED = Layout(dock_state=b"\x00\xffstate", settings={"raw": {"curves": {"<b>x</b>.y": False}}})


@pytest.fixture
def library(tmp_path):
    return LayoutLibrary(tmp_path, atomic_write)


@pytest.mark.parametrize("name", PRESET_NAMES)
def test_a_preset_survives_writing(library, name):
    layout = library.load(name)
    assert layout.columns
    assert from_toml(to_toml(layout)) == layout


def test_format_1_is_still_read():
    assert from_toml((FIXTURES / "layout-v1.toml").read_bytes()) == Layout(
        (Column((Cell(("sideslip", "raw"), 2), Cell(("pitch",))), 3), Column((Cell(("sliders",)),))),
        settings={"sideslip": {"curves": {"beta_a_deg": True}}},
    )


def test_own_layouts_are_saved_listed_and_deleted(library):
    library.save("Prüfstand 2", SAVED)
    library.save("bench", SAVED)
    library.save_last(SAVED)
    assert library.own_names() == ["bench", "Prüfstand 2"]
    assert library.load("bench") == library.load_last() == SAVED
    library.delete("bench")
    with pytest.raises(LayoutError, match=r"no layout named 'bench'.*overview.*Prüfstand 2"):
        library.load("bench")


@pytest.mark.parametrize("name", ["", "../up", "a/b", "Overview", "NUL", "x" * 61])
def test_unusable_names_are_refused(library, tmp_path, name):
    with pytest.raises(LayoutError):
        library.save(name, SAVED)
    assert not list(tmp_path.rglob("*.toml"))


@pytest.mark.parametrize(
    "content",
    [
        b"",
        b"\xff\xfe\x00",
        to_toml(SAVED)[:25],
        to_toml(SAVED).replace(b'"AP9', b'"AP8'),
        pytest.param(to_toml(SAVED) + b"#" * (16 << 20), id="too large"),
        b"format = 1\ncolumns = [3]",
        b'format = 1\ncolumns = [{ width = nan, cells = [{ panels = ["raw"] }] }]',
        b'format = 1\ncolumns = [{ cells = [{ panels = ["raw", "raw"] }] }]',
    ],
)
def test_a_damaged_layout_is_kept_aside_and_never_overwritten(library, tmp_path, content):
    for _ in range(2):
        (tmp_path / "last-layout.toml").write_bytes(content)
        with pytest.raises(LayoutError, match=r"damaged.*kept as"):
            library.load_last()
    library.save_last(SAVED)
    assert [path.read_bytes() for path in tmp_path.glob("*.kept-*")] == [content, content]


def test_a_layout_saved_by_notepad_opens_or_names_its_encoding(library, tmp_path):
    text = f"# Prüfstand\n{to_toml(SAVED).decode()}"
    for encoding in ("utf-8-sig", "utf-16"):
        (tmp_path / "last-layout.toml").write_text(text, encoding, newline="\r\n")
        assert library.load_last() == SAVED
    (tmp_path / "last-layout.toml").write_text(text, "cp1252")
    with pytest.raises(LayoutError, match="save it as UTF-8"):
        library.load_last()


def test_a_newer_format_is_named_and_outlives_a_save(library, tmp_path):
    (tmp_path / "last-layout.toml").write_text("format = 2")
    with pytest.raises(LayoutError, match="newer Gyrodeck"):
        library.load_last()
    library.save_last(SAVED)
    assert (tmp_path / "last-layout.toml.kept-1").read_text() == "format = 2"
