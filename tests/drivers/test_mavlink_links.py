"""pymavlink at the other end of real links, and what it is sent."""

import os
import select
import socket
from contextlib import ExitStack, closing

import pytest

import recordings
from app.link_reader import LinkReader
from drivers.findings import Findings
from drivers.link import LinkSettings
from drivers.options import ReadOptions
from drivers.protocols.mavlink import MavlinkParser
from drivers.transports import Chunk
from fusion.samples import concatenate_samples
from tests.drivers.mavlink_senders import (
    ARDUPILOT,
    STATION,
    Sender,
    check_crowded_flight,
    crowded_flight,
    version_2,
)
from tests.drivers.support import free_udp_port, open_terminal, wait_until


def safe_messages(data):
    messages = version_2.MAVLink(None).parse_buffer(data) or []
    for message in messages:
        assert message.get_srcSystem() != 255
        assert message.get_type() in ("HEARTBEAT", "COMMAND_LONG", "REQUEST_DATA_STREAM")
        assert getattr(message, "command", 511) == version_2.MAV_CMD_SET_MESSAGE_INTERVAL
        assert getattr(message, "type", None) != STATION
        assert (getattr(message, "target_system", 1), getattr(message, "target_component", 1)) == (1, 1)
    return messages


def connect(kind, stack, listen_only):
    """A started reader, and the vehicle's end with its functions to write and read."""
    if kind == "serial":
        end, address = open_terminal()
    elif kind == "udp":
        end, port = socket.socket(type=socket.SOCK_DGRAM), free_udp_port()
        address = f"udp:127.0.0.1:{port}"
        end.connect(("127.0.0.1", port))
    else:
        end = socket.create_server(("127.0.0.1", 0))
        address = f"tcp:127.0.0.1:{end.getsockname()[1]}"
    stack.enter_context(end)
    reader = stack.enter_context(
        closing(LinkReader(LinkSettings(address, listen_only=listen_only), ReadOptions()))
    )
    reader.start()
    if kind == "serial":
        return reader, end, end.write, lambda: os.read(end.fileno(), 65536)
    if kind == "tcp":
        end = stack.enter_context(end.accept()[0])
    return reader, end, end.sendall, lambda: end.recv(65536)


@pytest.mark.parametrize(("version", "listen_only"), [(1, False), (2, False), (2, True)])
@pytest.mark.parametrize("kind", ["udp", "tcp", "serial"])
def test_a_real_link(kind, version, listen_only):
    with ExitStack() as stack:
        reader, end, write, read = connect(kind, stack, listen_only)
        frames = crowded_flight(version)
        for first in range(0, len(frames), 20):
            write(b"".join(frames[first : first + 20]))
        batches, answers = [], bytearray()

        def finished():
            batches.append(reader.poll(0.01))
            while select.select([end], [], [], 0)[0]:
                answers.extend(read())
            asked = any(message.get_type() == "COMMAND_LONG" for message in safe_messages(answers))
            health = reader.health()
            return health.counters.get("bytes") == sum(map(len, frames)) and (listen_only or asked)

        wait_until(finished)
        for _ in range(130 * listen_only):  # Long enough for the first requests to fall due.
            finished()
        check_crowded_flight(
            concatenate_samples(batch.samples for batch in [*batches, reader.flush()] if batch)
        )
        assert bool(answers) != listen_only


def converse(seconds, imu_hz, *, accepts=False, radio=False):
    """What an ArduPilot whose IMU runs at imu_hz(second) is asked, with the second of each request."""
    parser, vehicle, asked = MavlinkParser(ReadOptions(), Findings()), Sender(), []
    assert [message.get_type() for message in safe_messages(b"".join(parser.outgoing(-5)))] == ["HEARTBEAT"]
    for second in range(seconds):
        rate = imu_hz(second)
        frames = [vehicle.heartbeat(ARDUPILOT)]
        frames += [
            vehicle.counts("raw_imu", 10**6 * second + 10**6 * step // rate, 1) for step in range(rate)
        ]
        frames += [vehicle.send("command_ack", 511, 0)] if accepts and asked else []
        frames += [Sender(51, 68).send("radio_status", 0, 0, 0, 0, 0, 0, 0)] * radio
        parser.feed([Chunk(b"".join(frames), second)])
        asked += [(second, message) for message in safe_messages(b"".join(parser.outgoing(second)))]
    intervals = [(second, message.param2) for second, message in asked if getattr(message, "param1", 0) == 27]
    streams = [second for second, message in asked if getattr(message, "req_stream_id", 0) == 1]
    return intervals, streams, parser


def test_requests_fall_back_and_grow_rare_when_they_do_not_help():
    intervals, streams, parser = converse(100, lambda _: 4, radio=True)
    assert intervals == [(second, 40_000) for second in (1, 3, 7, 15, 31, 61, 91)]
    assert streams == [3, 7, 15, 31, 61, 91]
    assert parser.requested_hz["imu"] == 25


def test_a_rate_is_asked_for_again_when_it_falls_and_a_high_one_is_left_alone():
    intervals, streams, _ = converse(30, lambda second: 4 if second in (0, 1, 20) else 200, accepts=True)
    assert (intervals, streams) == ([(1, 10_000), (20, 10_000)], [])


def test_of_two_senders_with_the_same_ids_the_followed_one_is_answered_and_recorded(tmp_path):
    port = free_udp_port()
    with ExitStack() as stack:
        twin, followed = (stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(2))
        reader = stack.enter_context(
            closing(LinkReader(LinkSettings(f"udp:127.0.0.1:{port}"), ReadOptions()))
        )
        vehicles, sent = {twin: Sender(), followed: Sender()}, []

        def send(*turns):
            for end, is_heartbeat in turns:
                vehicle, gyro_x = vehicles[end], 1 if end is followed else -1
                frame = vehicle.heartbeat() if is_heartbeat else vehicle.highres(10**6 + len(sent), gyro_x)
                sent.append(end.sendto(frame, ("127.0.0.1", port)))
            wait_until(lambda: reader.received_bytes == sum(sent))
            reader.poll(0.0)

        reader.start()
        send((twin, False), (followed, True), (followed, False), (twin, True))
        assert select.select([twin, followed], [], [], 30)[0] == [followed]
        reader.start_recording(tmp_path / "late.mcap", {})
        send((twin, True), (twin, False), (followed, True), (followed, False))
        reader.recorder.close()
    assert recordings.read(tmp_path / "late.mcap").streams["imu"]["gyro_x"].tolist() == [1]
