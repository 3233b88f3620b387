import csv
import gzip
import json

import numpy as np
import pytest

import recordings
from fusion.errors import InputError
from fusion.samples import Table, join_streams
from recordings import ReadOptions
from recordings.export.tables import write_csv, write_table
from recordings.summary import describe, summarize


@pytest.fixture
def read_bytes(tmp_path):
    def read(content, **options):
        (tmp_path / "log").write_bytes(content)
        return recordings.read(tmp_path / "log", ReadOptions(**options))

    return read


@pytest.mark.parametrize("folder", ["broad", "flights"])
def test_real_files_read_as_float_reads_them(real_data, folder):
    paths = sorted((real_data / folder).glob("*.csv.gz"))
    assert paths
    for path in paths:
        with gzip.open(path, "rt") as text:
            names, *lines = csv.reader(text)
        expected = np.array([[float(cell or "nan") for cell in line] for line in lines])
        log = recordings.read(path)
        table = join_streams(log.streams)
        np.testing.assert_array_equal(np.column_stack([table[name] for name in names]), expected)
        assert log.warnings == []


@pytest.mark.parametrize("name", ["out.csv", "out.csv.gz"])
def test_numpy_and_our_reader_agree_on_what_was_written(tmp_path, name):
    t = 1.7e9 + np.arange(20000) / 997
    gyro, accel = np.random.default_rng(0).normal(size=(2, 20000))
    written, read = [], []
    write_csv(tmp_path / name, t, {"gyro_y": gyro, "accel_x": accel}, written.append)
    theirs = np.loadtxt(tmp_path / name, delimiter=",", skiprows=1)
    np.testing.assert_array_equal(theirs[:, 0], t)
    np.testing.assert_allclose(theirs[:, 1], gyro, rtol=1e-11)
    imu = recordings.read(tmp_path / name, progress=read.append).streams["imu"]
    np.testing.assert_array_equal(np.column_stack([imu.t, imu["gyro_y"], imu["accel_x"]]), theirs)
    for parts in written, read:
        assert parts == sorted(parts)
        assert parts[-1] == 1


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    names = ("=1+1", " @a", "a,b", 'say "x"', "two\nlines", "a;-b")
    write_table(tmp_path / "out.csv", iter([Table(np.zeros(1), np.ones((1, 6)), names)]))
    header = next(csv.reader((tmp_path / "out.csv").read_text().splitlines()))
    assert header == ["t", "'=1+1", "'@a", "a,b", 'say "x"', "two lines", "a;'-b"]
    assert list(recordings.read(tmp_path / "out.csv").streams) == [f"extra:{name}" for name in header[1:]]


def test_cancelling_raises_and_keeps_the_old_file(tmp_path):
    def cancel(_):
        raise InterruptedError

    def stop(_):
        raise KeyboardInterrupt

    path = tmp_path / "out.csv"
    path.write_text("t,duty\n0,1\n")
    with pytest.raises(KeyboardInterrupt):
        write_csv(path, np.zeros(3), {"duty": np.ones(3)}, stop)
    with pytest.raises(InterruptedError):
        recordings.read(path, progress=cancel)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("out.csv", "t,duty\n0,1\n")]


def test_faults_are_reported_with_their_lines(read_bytes):
    log = read_bytes(b"\xef\xbb\xbft,duty\n0,1\n0.2,1\n0.3\n0.1,1\n,1\n0.4,1")
    assert log.streams["duty"].t.tolist() == [0, 0.2, 0.2, 0.4]
    assert [warning.split(".")[0] for warning in log.warnings] == [
        "Unreadable lines: 1, at line 4",
        "Rows with no readable time: 1, at line 6",
        "Late stamps: 1, at line 5",
    ]


@pytest.mark.parametrize("header", [b"", b"a,b\n", b"a,duty\n"])
def test_options_name_the_columns_and_the_rate(read_bytes, header):
    log = read_bytes(header + b"1,2\n3,4\n", columns="gyro_y,duty", rate=50)
    assert log.streams["imu"].t.tolist() == [0, 0.02]
    assert log.streams["imu"]["gyro_y"].tolist() == [1, 3]
    assert any("50 Hz" in sentence for sentence in log.assumptions)


def test_cut_gzip_gives_a_prefix_and_a_warning(read_bytes):
    packed = gzip.compress(b"t,duty\n" + b"".join(b"%d,%d\n" % (row, row * 7919) for row in range(5000)))
    for size in range(5000, 5020):
        log = read_bytes(packed[:size])
        assert log.streams["duty"]["duty"].tolist() == [row * 7919 for row in range(len(log.streams["duty"]))]
        assert "cut short" in log.warnings[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (bytes(range(256)), "binary"),
        (b"\x1f\x8bnonsense at length", "gzip"),
        (b"t,duty\n", "no samples"),
        (b"1,2\n", "--columns"),
        (b"gyro_x,duty\n1,2\n", "--rate"),
        (b"t,duty,duty\n1,2,3\n", "'duty' more than once"),
        (b"t,duty\n1,2,3\n", "3 cells"),
        (b"t,duty\nnoon,2\n", "no readable time"),
    ],
)
def test_a_file_that_cannot_be_read_names_the_cause(read_bytes, content, cause):
    with pytest.raises(InputError) as refusal:
        read_bytes(content)
    assert cause in str(refusal.value)


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    with pytest.raises(InputError, match="There is no file"):
        recordings.read(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="is a folder"):
        recordings.read(tmp_path)


def test_the_summary_gives_rates_apart_from_gaps(read_bytes):
    summary = summarize(read_bytes(b"t,gyro_y,duty\n0,1,1\n0.25,1,\n0.5,1,\n10.5,1,\n10.75,1,\n"))
    assert json.loads(json.dumps(summary, allow_nan=False)) == summary
    imu = summary["streams"]["imu"]
    assert (summary["duration_s"], imu["count"], imu["rate_hz"], imu["columns"]) == (10.75, 5, 4, ["gyro_y"])
    assert imu["gaps"] == [{"start_s": 0.5, "length_s": 10}]
    assert summary["streams"]["duty"]["rate_hz"] is None
    assert "imu: 10.000 s, from t = 0.500 s" in describe(summary)
