import os
from pathlib import Path

import pytest

from recordings.files import atomic_write, is_stream

pytestmark = pytest.mark.skipif(
    os.name == "nt" or not Path("/dev/fd").is_dir(), reason="descriptors have no names here"
)


def test_a_redirected_descriptor_is_written_to_and_not_replaced(tmp_path):
    path = tmp_path / "out.csv"
    path.write_bytes(b"before\n")
    with path.open("ab") as redirected:
        name = Path(f"/dev/fd/{redirected.fileno()}")
        assert is_stream(name)
        with atomic_write(name) as file:
            file.write(b"ours\n")
        redirected.write(b"after\n")
    assert path.read_bytes() == b"before\nours\nafter\n"
    assert not is_stream(path)


def test_a_reader_that_leaves_early_is_not_bad_input():
    reader, writer = os.pipe()
    with pytest.raises(BrokenPipeError), atomic_write(Path(f"/dev/fd/{writer}")) as file:
        os.close(reader)
        file.write(b"ours\n")
    os.close(writer)
