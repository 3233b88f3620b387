"""What the fuzzer feeds, and the inputs that it starts from. A target may refuse, but do no worse."""

import binascii
import json
import tempfile
import zlib
from contextlib import suppress
from pathlib import Path
from unittest import mock

from pymavlink.dialects.v20 import ardupilotmega as dialect

import fusion
import recordings
from drivers.links.decoder import Decoder
from drivers.protocols import make_encoder
from drivers.transports import Chunk
from drivers.vehicles import simulate
from fusion.findings import texts
from fusion.samples import concatenate_samples
from layouts.document import LayoutError, from_toml, to_toml
from layouts.plots import UserPlots
from recordings.summary import describe, summarize
from tests.recordings import made_logs

ROOT = Path(__file__).parent.parent.parent
FIXTURES = ROOT / "tests" / "fixtures"
_SEED_BYTES = 12_000
_scratch = tempfile.TemporaryDirectory()


def _as_file(data):
    path = Path(_scratch.name) / "input"
    path.write_bytes(data)
    return path


def _link(protocol, data):
    decoder, size = Decoder(protocol), 1 + 3 * (data[-1] if data else 0) + len(data) // 12
    parts = []
    for number, start in enumerate(range(0, len(data), size)):
        parts.append(decoder.feed([Chunk(data[start : start + size], 0.3 * number)]).samples)
        decoder.outgoing(0.3 * number)
    fusion.fuse(fusion.Log(concatenate_samples([*parts, decoder.flush().samples])))
    return (
        texts(decoder.take_notices()),
        decoder.health(),
        texts(decoder.findings(), "note"),
        texts(decoder.findings(), "fault"),
    )


def _packets(data):
    """Cut at each packet's own length byte. Sealing these takes the fuzzer past the checksums."""
    at = 0
    while at < len(data):
        yield data[at + 1 : at + 1 + min(data[at], 250)]
        at += 1 + data[at]


def log(data):
    with suppress(fusion.InputError):
        read = recordings.read(_as_file(data))
        summary = summarize(read)
        describe(summary)
        json.dumps(summary, allow_nan=False)
        for field in list(read.fields.values())[:: 1 + len(read.fields) // 5]:
            field()
        fusion.fuse(read)


def text(data):
    log(data)
    _link("text", data)


def witmotion(data):
    log(data)
    _link("witmotion", data)


def binary(data):
    def sealed(packet):
        packet += binascii.crc_hqx(packet, 0xFFFF).to_bytes(2, "little")
        return b"".join(bytes([len(part) + 1]) + part for part in packet.split(b"\0")) + b"\0"

    _link("auto", data)
    _link("binary", b"\0" + b"".join(map(sealed, _packets(data))))


def mavlink(data):
    def sealed(packet):
        packet = packet.ljust(6, b"\0")
        kind = dialect.mavlink_map.get(int.from_bytes(packet[3:5], "little"))
        frame = bytes([len(packet) - 5, 0, 0]) + packet[:5] + b"\0" + packet[5:]
        crc = dialect.x25crc(frame + bytes([kind.crc_extra if kind else 0])).crc
        return b"\xfd" + frame + crc.to_bytes(2, "little")

    frames = list(map(sealed, _packets(data)))
    _link("mavlink", data + b"".join(frames))
    log(
        b"".join(
            (1_600_000_000_000_000 + 9000 * n).to_bytes(8, "big") + each for n, each in enumerate(frames)
        )
    )


def recording(data):
    class AnySum(int):
        __hash__ = int.__hash__

        def __eq__(self, other):
            return True

    log(data)
    with mock.patch("recordings.recorder.replay.zlib", mock.Mock(wraps=zlib, crc32=lambda _: AnySum())):
        log(data)


def profile(data):
    with suppress(fusion.InputError):
        loaded = recordings.Profile.load(_as_file(data))
        loaded.save(Path(_scratch.name) / "saved")
        assert recordings.Profile.load(Path(_scratch.name) / "saved") == loaded


def layout(data):
    with suppress(LayoutError):
        parsed = from_toml(data)
        UserPlots().take_in(parsed.settings.get("plots", {}))
        from_toml(to_toml(parsed))


def _encoded(protocol):
    return b"".join(make_encoder(protocol).encode(next(simulate("tour", 20, 0, 0.5))))


def _unsealed_binary():
    for frame in filter(None, _encoded("binary").split(b"\0")):
        parts, at = [], 0
        while at < len(frame):
            parts.append(frame[at + 1 : at + frame[at]])
            at += frame[at]
        yield b"\0".join(parts)[:-2]


def _unsealed_mavlink():
    for message in dialect.MAVLink(None).parse_buffer(_encoded("mavlink")):
        frame = bytes(message.get_msgbuf())
        yield frame[4:9] + frame[10:-2]


def _with_lengths(packets):
    return b"".join(bytes([len(packet)]) + packet for packet in packets)


def _heads(data_folder, pattern, size=_SEED_BYTES):
    return [path.read_bytes()[:size] for path in sorted(data_folder.glob(pattern))]


def _bag(ending, compression):
    path = Path(_scratch.name) / f"{compression}{ending}"
    return made_logs.bag(path, 0.05, nested=True, compression=compression).read_bytes()


def seeds(name, data_folder):
    """`data_folder` holds the real logs; without it, the fuzzer starts from less."""
    return {
        "text": lambda: [_encoded("text"), *_heads(data_folder, "csv/*", 2500), *_TEXT_FORMS],
        "binary": lambda: [_encoded("binary"), _with_lengths(_unsealed_binary())],
        "mavlink": lambda: [
            _encoded("mavlink"),
            _with_lengths(_unsealed_mavlink()),
            *_heads(data_folder, "tlog/*"),
        ],
        "dataflash": lambda: [b"\xa3\x95\x80", *_heads(data_folder, "dataflash/*", 40_000)],
        "ulog": lambda: [b"ULog\x01\x12\x35", *_heads(data_folder, "ulog/pyulog_sample*", 50_000)],
        "blackbox": lambda: [made_logs.blackbox(0.3), *_heads(data_folder, "blackbox/bf_L*", 9000)],
        "crazyflie": lambda: [made_logs.crazyflie(0.3), *_heads(data_folder, "other/cf_*", 2000)],
        "witmotion": lambda: [made_logs.witmotion(0.3, combined=each) for each in (True, False)],
        "bag": lambda: [
            _bag(*each) for each in ((".bag", None), (".bag", "LZ4"), (".mcap", None), (".db3", None))
        ],
        "recording": lambda: _heads(FIXTURES, "*.mcap", None),
        "profile": lambda: _heads(FIXTURES, "profile*"),
        "layout": lambda: _heads(FIXTURES, "layout*") + _heads(ROOT, "layouts/presets/*"),
    }[name]()


_TEXT_FORMS = [
    b"\x1b[0;32mI (10) imu: ax:0.1, ay:0\x1b[0m\n\0I (20) imu: ax:0.1, ay:0\n" * 3,
    b"t,ax\n[00:00:01.000,500] <inf> m: 1 s,2\n[00:00:01.100,500] <inf> m: 2 s,2\n",
    b'[{"t":1,"ax":2},{"t":2,"ax":2}]\n{"t":[1,2,3,4,5],"ax":[1,2,3,4,5]}\n{\'ax\': 1}\n' * 2,
    b"1.0 7 IMU_GYRO 1 2 3\n1.0 7 IMU_ACCEL 1 2 3\n" * 4,
    b"time,gx,time,ax\n" + b"".join(b"%d,1,%d,2\n" % (n, 2 * n) for n in range(30)),
    b'"acc_1G",512\ntime,gyroADC[0],accSmooth[0],rcCommand[3]\n1000,1,2,1500\n2000,1,2,1500\n',
    b'sep=;\r\nZeit;Gyro;;;"Acc";;\r\n;X;Y;Z;X;Y;Z\r\ns;\xb0/s;;;g;;\r\n0,1;1;2;3;0;0;-1\r\n0,2;1;2;3;0;0;-1\r\n',
    b"12:00:01.250 -> ax:0.1 ay:0 az:9.8\n12:00:01.270 -> ax:0.1 ay:0 az:9.8\n" * 3,
    b">gx:10:0.5\n>gy:10:0.5\n>gx:20:0.5\n>gy:20:0.5\n" * 2,
    b'{"time_ms":1,"gyro":{"x":1,"y":2,"z":3},"accel":[0,0,1]}\n{"time_ms":2,"accel":[0,0,1]}\n' * 2,
    "time,ax,ay,az\n2024-02-03T10:00:00.5Z,0,0,1\n2024-02-03T10:00:00.6Z,0,0,1\n".encode("utf-16"),
]
TARGETS = {each.__name__: each for each in (text, witmotion, binary, mavlink, recording, profile, layout)}
TARGETS |= dict.fromkeys(("dataflash", "ulog", "blackbox", "crazyflie", "bag"), log)
