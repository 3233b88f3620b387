import os
import shutil
from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
os.environ["GYRODECK_QUIET"] = "1"  # Or whichever test came first would be told of the compiling.

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=HealthCheck,
)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parent.parent


@pytest.fixture(scope="session")
def real_data():
    """The folder of real logs, which are not ours to ship."""
    folder = Path(os.environ.get("GYRODECK_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no real logs at {folder}; set GYRODECK_TEST_DATA")
    return folder


@pytest.fixture(autouse=True)
def user_folder(tmp_path, monkeypatch):
    """Keeps every test, and every process it starts, out of the user's own settings."""
    folder = tmp_path / "gyrodeck-home"
    monkeypatch.setenv("GYRODECK_HOME", str(folder))
    return folder


def pytest_make_parametrize_id(val):
    """A test's name goes into the environment, where Windows allows 32,767 characters."""
    return f"{len(val)}-long" if isinstance(val, str | bytes) and len(val) > 2000 else None


@pytest.fixture
def compiler():
    """For a test of a filter in C. Most Windows computers have no compiler."""
    if not (os.environ.get("CC") or any(map(shutil.which, ("cc", "gcc", "clang"))) or find_spec("ziglang")):
        pytest.skip("needs a C compiler")
