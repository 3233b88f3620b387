"""One log, written in the forms that people's tools give it."""

import gzip
import json
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st

import recordings
from drivers.text.encodings import decode_text
from drivers.transports import Chunk
from fusion.errors import AmbiguousInputError
from recordings import ReadOptions
from recordings.preview import preview
from tests.drivers.decoding import plain, run
from tests.drivers.support import cut

COUNT = 40
NAMES = ["gyro_x", "gyro_y", "gyro_z", "accel_x", "accel_y", "accel_z"]
T = np.arange(COUNT) / 64
IMU = (np.random.default_rng(0).normal(0, 0.05, (COUNT, 6)) + np.array([0, 0, 0, 0, 0, -9.8])).round(6)
# The rows pass midnight, and a month's end.
START = datetime(2025, 1, 31, 23, 59, 59, 750001, UTC)
CLOCKS = {
    "iso": lambda when: when.astimezone(timezone(timedelta(hours=5.5))).isoformat(timespec="microseconds"),
    "german": lambda when: when.strftime("%d.%m.%Y %H:%M:%S.%f"),
    "american": lambda when: when.strftime("%m/%d/%Y %I:%M:%S.%f %p"),
    "clock": lambda when: when.strftime("%H:%M:%S.%f"),
}
QUIRKS = "comma quotes minus title sep repeat empty trailing words cut unended gzip"
TITLES = {"cp1252": "Mesure à Zürich", "shift-jis": "測定データ", "gbk": "测量数据"}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "log").write_bytes(content.encode() if isinstance(content, str) else content)
        return recordings.read(tmp_path / "log", ReadOptions(**options))

    return read


def header_rows(style, time):
    units = ["rad/s"] * 3 + ["m/s^2"] * 3
    vendor = [f"{sensor} {axis}" for sensor in ("Gyroscope", "Accelerometer") for axis in "XYZ"]
    return {
        "canonical": [["t", *NAMES]],
        "vendor": [[time, *(f"{name} ({unit})" for name, unit in zip(vendor, units, strict=True))]],
        "units row": [["Time", *vendor], ["s", *units]],
        "two rows": [[time, "Gyroscope", "", "", "Accelerometer", "", ""], ["", *"XYZXYZ"], ["", *units]],
        "none": [],
    }[style]


@settings(max_examples=250, phases=[Phase.generate])
@given(
    style=st.sampled_from(["canonical", "vendor", "units row", "two rows", "none"]),
    separator=st.sampled_from([",", ";", "\t", "  ", ", "]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", *TITLES]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    clock=st.none() | st.sampled_from(list(CLOCKS)),
    quirks=st.sets(st.sampled_from(QUIRKS.split())),
)
def test_any_mix_of_forms_gives_the_same_samples(
    tmp_path_factory, style, separator, encoding, end, clock, quirks
):
    assume(separator != "  " or style != "two rows")
    assume(style != "none" or "words" not in quirks)
    quoted = "quotes" in quirks or ("comma" in quirks and "," in separator)
    head = header_rows(style, "Time" if clock else "Time (s)")
    rows = [[f"{value:.6f}" for value in (t, *values)] for t, values in zip(T, IMU, strict=True)]
    for t, row in zip(T, rows, strict=True):
        row[:] = [cell.replace(".", ",") if "comma" in quirks else cell for cell in row]
        row[:] = [cell.replace("-", "−") if "minus" in quirks and "utf" in encoding else cell for cell in row]
        row[0] = CLOCKS[clock](START + timedelta(seconds=t)) if clock else row[0]
    if "words" in quirks:
        head = [[row[0], "-" if number else "note", *row[1:]] for number, row in enumerate(head)]
        rows = [[row[0], "ok", *row[1:]] for row in rows]
    rows[20:20] = head * ("repeat" in quirks) + [[], [""] * 7] * ("empty" in quirks and not quoted)
    trail = separator * ("trailing" in quirks)
    lines = [separator.join(f'"{cell}"' if quoted else cell for cell in row) + trail for row in head + rows]
    if "title" in quirks:
        lines[:0] = [TITLES.get(encoding, "Flight 3"), "# made in 2025, by a logger", "", f"Runs{separator}2"]
    lines[:0] = [f"sep={separator}"] * ("sep" in quirks and len(separator) == 1)
    text = end.join(lines) + end * ("unended" not in quirks)
    if "cut" in quirks and "unended" not in quirks:
        text += lines[-1].rstrip(separator)[:-3]
    data = text.encode(encoding)
    path = tmp_path_factory.getbasetemp() / "mix"
    path.write_bytes(gzip.compress(data) if "gzip" in quirks else data)
    options = ReadOptions(columns=",".join(["t", *NAMES]) if style == "none" else None)
    imu = recordings.read(path, options).streams["imu"]
    np.testing.assert_array_equal(imu.values, IMU)
    origin = 0 if not clock else 86399.750001 if clock == "clock" else START.timestamp()
    np.testing.assert_allclose(imu.t, origin + T, rtol=0, atol=5e-7)


def named_lines(form):
    for t, row in zip(T.tolist(), IMU.tolist(), strict=True):
        values = dict(zip(NAMES, row, strict=True))
        if form == "pairs":
            yield ",".join(f"{name}:{value}" for name, value in {"t": t, **values}.items())
        elif form == "monitor":
            yield "12:34:56.789 -> " + "\t".join(
                f"{name}: {value}" for name, value in {"t": t, **values}.items()
            )
        elif form == "teleplot":
            yield from (f">{name}:{value}" for name, value in {"t": t, **values}.items())
        elif form == "stamped":
            yield from (f">{name}:{1000 * t}:{value}|g" for name, value in values.items())
        else:
            yield json.dumps(
                {"t": t, "gyro": row[:3], "accel": dict(zip("xyz", row[3:], strict=True)), "a": "ok"}
            )


@pytest.mark.parametrize("form", ["pairs", "monitor", "teleplot", "stamped", "json"])
@settings(max_examples=8)
@given(places=st.lists(st.integers(0, 9999)))
def test_named_values_read_alike_live_and_saved(read, form, places):
    data = "\r\n".join(["MPU6050 found", "Range: 250", *named_lines(form), ""]).encode()
    options = {"units": "gyro=rad/s,accel=m/s2"} if form == "json" else {}
    live, _ = run([[Chunk(piece, 0.0)] for piece in cut(data, places)], **options)
    assert plain(live) == plain(read(data, **options).streams)
    assert list(live) == ["imu"]
    np.testing.assert_array_equal(live["imu"].values, IMU)
    np.testing.assert_allclose(live["imu"].t, T, atol=1e-12)


def test_datagrams_of_json_need_no_newline():
    chunks = [Chunk(b'{"t":%d,"duty":0.5}' % row, row, "a:1") for row in range(6)]
    assert run([chunks])[0]["duty"].t.tolist() == list(range(6))


def test_the_monitor_times_rows_that_have_no_time(read):
    log = read("10:00:00.000 -> duty,gyro_x\n" + "".join(f"10:00:01.{n}00 -> 0.5,1\n" for n in range(10)))
    assert log.streams["duty"].t == pytest.approx(np.arange(10) / 10, abs=1e-6)


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1252", "t,Gyro (°/s),Accel (m/s²),Mag (µT),Température (°C)"),
        ("cp1252", "t,gx (°/s)"),
        ("cp932", "t,gx (°/s)"),
        ("cp932", "時間,角速度X (°/s),加速度X"),
        ("gbk", "t,gx (°/s),T (°C)"),
        ("gbk", "时间,角速度X(°/s),加速度X(g)"),
    ],
)
def test_code_pages_keep_their_signs(encoding, text):
    assert decode_text(f"{text}\r\n1,2\r".encode(encoding)) == (f"{text}\n1,2\n", encoding)


@pytest.mark.parametrize("spelling", ["{:.4f}", "{:.3e}", "{:.0f}", "{!r}"])
def test_a_cut_last_line_is_never_a_much_shorter_number(read, spelling):
    cells = [spelling.format(value) for value in np.random.default_rng(1).uniform(1e3, 9e3, 30).tolist()]
    text = "t,eas\n" + "\n".join(f"{row},{cell}" for row, cell in enumerate(cells))
    assert read(text).streams["air"]["eas"].tolist() == [float(cell) for cell in cells]
    for lost in range(1, len(cells[-1]) + 2):
        log = read(text[:-lost])
        found = log.streams["air"]["eas"].tolist()
        assert found == pytest.approx([float(cell) for cell in cells[: len(found)]], rel=1e-13)
        assert len(found) == 30 or log.warnings


@pytest.mark.parametrize(
    ("rows", "options", "expected"),
    [
        ("0,5;101.325,5\n1,5;99.000", {}, [101325.5, 99000]),
        ('0.5;"101,325.5"\n1.5;99,000', {}, [101325.5, 99000]),
        ("0,5;101 325,5\n1,5;99'000", {}, [101325.5, 99000]),
        ("0.5;101.325,5\n1.5;99000,5", {}, [101325.5, 99000.5]),
        ("0;101,325\n1;99,000", {"decimal": ","}, [101.325, 99]),
        ("0;101,325\n1;99,000", {"decimal": "."}, [101325, 99000]),
    ],
)
def test_thousands_marks(read, rows, options, expected):
    assert read(f"t;pressure\n{rows}\n", **options).streams["air"]["pressure"].tolist() == expected


@pytest.mark.parametrize(
    ("text", "option"),
    [
        ("t;pressure\n0;101,325\n1;99,000\n", "--decimal"),
        ("t,duty\n03/04/2025 10:00:00,1\n03/05/2025 10:00:00,1\n", "--dates"),
    ],
)
def test_an_ambiguous_file_names_the_option_and_has_a_preview(read, tmp_path, text, option):
    with pytest.raises(AmbiguousInputError, match=option):
        read(text)
    shown = preview(tmp_path / "log", ReadOptions())
    assert option in shown.problem.text and list(shown.problem.cure) == [option.strip("-")]
    assert shown.rows


@pytest.mark.parametrize("days", [("03/04/2025", "03/05/2025"), ("03/04/2025", "04/04/2025")])
def test_midnight_settles_the_order_of_day_and_month(read, days):
    log = read(f"Date,t,duty\n{days[0]},23:59:59.5,1\n{days[1]},00:00:00.5,1\n")
    assert np.diff(log.streams["duty"].t).tolist() == [1]


def test_what_was_assumed_is_said_and_shown(read, tmp_path):
    log = read('Zürich\nt;"duty";"note, long"\n0,5;0,25;up\n1,5;0,75;down\n'.encode("cp1252"))
    for word in "cp1252", "semicolons", "decimal mark", "note, long":
        assert word in " ".join(log.assumptions)
    shown = preview(tmp_path / "log", ReadOptions())
    assert (shown.names, shown.rows[1]) == (("t", "duty", "note, long"), ["1,5", "0,75", "down"])
    assert shown.interpretation.has_time
    assert len(read("t,duty\n0,1\n").assumptions) <= 2


def test_a_first_name_and_a_last_unit_hold_for_three_axes(read):
    log = read("Accel X: 0, Y: 0, Z: -1 g\nGyro X: 90, Y: 0, Z: 180 deg/s\n\n" * 5, rate=50)
    assert log.streams["imu"].values == pytest.approx(np.tile([np.pi / 2, 0, np.pi, 0, 0, -9.80665], (5, 1)))


def test_a_date_and_its_time_between_spaces(read):
    log = read("Date Time duty\n1970-01-02 00:00:00.5 0.5\n1970-01-02 00:00:01.5 0.5\n")
    assert log.streams["duty"].t.tolist() == [86400.5, 86401.5]


@pytest.mark.parametrize("cell", ["(1.5)", "1.5-", "－１．５"])
def test_a_spreadsheets_negatives(read, cell):
    assert read(f"t,gyro_x\n0,{cell}\n1,2.5\n").streams["imu"]["gyro_x"].tolist() == [-1.5, 2.5]


def test_a_spreadsheets_error_is_no_comment(read):
    assert "line 2" in read("t,duty\n#DIV/0!,1\n1,1\n2,1\n").warnings[0]


def test_a_rate_with_a_thousands_mark_is_not_taken_for_one_hertz(read):
    table = "gyro_y,accel_x\n" + "0.1,0.2\n" * 30
    for rate in "1,000 Hz", "1 000 Hz":
        with pytest.raises(AmbiguousInputError, match="--rate"):
            read(f"# Sample rate: {rate}\n{table}")
    for rate, hz in ("1,024 kHz", 1024), ("100,000 Hz", 100), ("1000 Hz", 1000):
        assert read(f"# Sample rate: {rate}\n{table}").streams["imu"].t[1] == pytest.approx(1 / hz)


def test_a_decimal_comma_may_first_show_after_many_whole_numbers(read):
    rows = "".join(f"{second}\t0\n" for second in range(500))
    duty = read(f"t\tduty\n{rows}500\t0,5\n501\t1\n").streams["duty"]
    assert duty.t.tolist() == list(range(502))
    assert duty["duty"].tolist() == [0] * 500 + [0.5, 1]


def test_a_label_in_a_file_with_no_header_is_not_counted_as_a_number(read):
    rows = "".join("DATA," + ",".join(map(str, row)) + "\n" for row in IMU)
    with pytest.raises(AmbiguousInputError, match="There are 7 columns, but no header"):
        read(rows)
    log = read(rows, columns=",".join(["-", *NAMES]), rate=64)
    assert not any("ignored" in sentence for sentence in log.assumptions)
