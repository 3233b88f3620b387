import pytest

import recordings
from drivers.transports import Chunk
from tests.drivers.decoding import run

WIDE = str.maketrans("0123456789.-", "０１２３４５６７８９．－")


@pytest.mark.parametrize("value", [0.5, -1.25])
@pytest.mark.parametrize(
    ("header", "row"),
    [("t,gyro_y\n", "{},{}\n"), ("", "t:{} gyro_y:{}\n"), ("", '{{"t":{},"gyro_y":{}}}\n')],
)
def test_full_width_numbers_keep_their_value(header, row, value, tmp_path):
    data = (header + "".join(row.format(n / 100, str(value).translate(WIDE)) for n in range(100))).encode()
    (path := tmp_path / "wide.txt").write_bytes(data)
    for samples in recordings.read(path).streams, run([[Chunk(data, 0.0)]])[0]:
        assert samples["imu"]["gyro_y"].tolist() == [value] * 100
