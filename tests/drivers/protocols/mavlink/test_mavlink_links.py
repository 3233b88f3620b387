"""pymavlink at the other end of real links, and what it is sent."""

import os
import select
import socket
from contextlib import ExitStack, closing

import pytest

import recordings
from app.session.link_reader import LinkReader
from drivers.links.link import LinkSettings
from drivers.options import ReadOptions
from fusion.samples import concatenate_samples
from tests.drivers.mavlink_senders import (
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
        assert message.get_type() in ("HEARTBEAT", "COMMAND_LONG")
        assert getattr(message, "command", 510) == version_2.MAV_CMD_GET_MESSAGE_INTERVAL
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
            greeted = bool(safe_messages(answers))
            health = reader.health()
            return health.counters.get("bytes") == sum(map(len, frames)) and (listen_only or greeted)

        wait_until(finished)
        for _ in range(20 * listen_only):  # A heartbeat is due at once.
            finished()
        check_crowded_flight(
            concatenate_samples(batch.samples for batch in [*batches, reader.flush()] if batch)
        )
        assert bool(answers) != listen_only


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
