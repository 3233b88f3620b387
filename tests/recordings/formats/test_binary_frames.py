import gzip

import numpy as np
import pytest

import recordings
from tests.drivers.decoding import frame


def frames(start_us=0):
    return [frame(1, n, start_us + 10_000 * n, n / 512, 0.5, 0, 0, 0, -9.75) for n in range(300)]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("boot", [b"", b"IMU found\r\n" * 100])
def test_a_file_of_frames_is_read_across_a_wrap_and_in_the_given_axes(pack, boot, tmp_path):
    (path := tmp_path / "card.bin").write_bytes(pack(boot + b"".join(frames(2**32 - 1_000_000))))
    log = recordings.read(path, recordings.ReadOptions(axes="x,-y,-z"))
    imu = log.streams["imu"]
    assert log.format == "Gyrodeck binary"
    assert imu.t - imu.t[0] == pytest.approx(np.arange(300) / 100)
    assert imu.values.tolist() == [[n / 512, -0.5, 0, 0, 0, 9.75] for n in range(300)]


def test_a_damaged_frame_is_skipped_with_a_warning(tmp_path):
    written = frames()
    (path := tmp_path / "card.bin").write_bytes(b"".join(written))
    assert not recordings.read(path).warnings
    written[100] = written[100].replace(b"\x1c\xc1", b"\x1d\xc1")
    path.write_bytes(b"".join(written))
    log = recordings.read(path)
    assert len(log.streams["imu"]) == 299
    assert log.warnings
