import os
import shutil
import subprocess
import sys

import pytest

from app.commands.qt_check import require_libraries, require_qt
from fusion.errors import InputError

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the checks concern Linux")


@pytest.fixture(autouse=True)
def bare_environment(monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "WAYLAND_SOCKET", "XDG_SESSION_TYPE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("QT_QPA_PLATFORM", "")


@pytest.mark.parametrize(
    ("variable", "value", "cause"),
    [
        ("DISPLAY", "", "DISPLAY is not set"),
        ("DISPLAY", "not a display", "DISPLAY=not a display cannot be reached|lacks lib"),
        ("WAYLAND_DISPLAY", "{folder}/absent", "absent cannot be reached|lacks lib"),
        ("QT_QPA_PLATFORM", "xbc", "'xbc', which this Qt lacks.*xcb"),
    ],
)
def test_the_cause_is_named(monkeypatch, tmp_path, variable, value, cause):
    monkeypatch.setenv(variable, value.format(folder=tmp_path))
    with pytest.raises(InputError, match=cause):
        require_qt()


def test_the_first_platform_that_works_is_taken(monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "xcb;offscreen")
    require_qt()
    assert os.environ["QT_QPA_PLATFORM"] == "offscreen"


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc to build a library")
def test_every_missing_library_is_named_with_its_package(tmp_path):
    (tmp_path / "empty.c").write_text("int nothing;")
    needed = ["libxcb-icccm.so.99", "libxcb-keysyms.so.99"]
    for name in [*needed, "plugin.so"]:
        links = ["-Wl,--no-as-needed", *needed] if name == "plugin.so" else [f"-Wl,-soname,{name}"]
        subprocess.run(["gcc", "-shared", "empty.c", "-o", name, *links], cwd=tmp_path, check=True)
    with pytest.raises(InputError, match=r"apt install libxcb-icccm4 libxcb-keysyms1\. .*xcb-util-wm"):
        require_libraries([tmp_path / "plugin.so"])
