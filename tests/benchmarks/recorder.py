"""10,000 packets a second on loopback into the real window, which is blocked for a while: are all recorded?

python -m tests.benchmarks.recorder [SECONDS [PROTOCOL ...]]
"""

import itertools
import multiprocessing
import os
import socket
import sys
import tempfile
import time

from PyQt6.QtWidgets import QApplication

import recordings
from app.session.session import Session
from app.window.main_window import MainWindow
from drivers.links.link import LinkSettings
from drivers.protocols import PROTOCOL_NAMES, make_encoder
from drivers.vehicles import simulate
from recordings.recorder.replay import read_entries
from tests.app.waiting import free_port
from tests.benchmarks.live_window import spin

PACKETS_A_SECOND = 10_000
BLOCKED_S = 5.0
# The simulator flies at this rate, and is sent as much faster than real time as it takes.
FLIGHT_HZ = 2000


def make_packets(protocol, count):
    """A datagram for each line or frame."""
    encoder = make_encoder(protocol)
    packets = (packet for table in simulate("tour", FLIGHT_HZ) for packet in encoder.encode(table))
    return list(itertools.islice((frame for packet in packets for frame in frames(protocol, packet)), count))


def frames(protocol, packet):
    if protocol == "text":
        yield from packet.splitlines(keepends=True)
    elif protocol == "binary":
        yield from (frame + b"\0" for frame in packet.split(b"\0") if frame)
    else:
        while packet:
            size = packet[1] + (12 if packet[0] == 0xFD else 8)
            yield packet[:size]
            packet = packet[size:]


def send(packets, port, sending, taken_s, rate=PACKETS_A_SECOND):
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.connect(("127.0.0.1", port))
        sending.set()
        started_s = time.monotonic()
        for index, packet in enumerate(packets):
            if index % 10 == 0 and (wait_s := started_s + index / rate - time.monotonic()) > 0:
                time.sleep(wait_s)
            sender.send(packet)
        taken_s.value = time.monotonic() - started_s


def measure(session, protocol, seconds):
    packets, port = make_packets(protocol, round(seconds * PACKETS_A_SECOND)), free_port()
    session.source.open_link(LinkSettings(f"udp:127.0.0.1:{port}"))
    path = session.recording.status.path
    context = multiprocessing.get_context("spawn")
    sending, taken_s = context.Event(), context.Value("d")
    sender = context.Process(target=send, args=(packets, port, sending, taken_s))
    sender.start()
    sending.wait()
    spin(max(0.0, seconds - BLOCKED_S) / 2)
    freed_s = time.monotonic() + BLOCKED_S
    while time.monotonic() < freed_s:  # Busy, which is harder on the other threads than asleep.
        pass
    while sender.is_alive():
        spin(0.2)
    spin(0.5)
    counters = session.source.link_health().counters
    session.source.close()
    entries = read_entries(path.name, [path.read_bytes()])
    kept = [chunk.data for entry in entries if isinstance(entry, list) for chunk in entry]
    print(
        f"{protocol}: sent {len(packets)} packets in {taken_s.value:.1f} s, recorded {len(kept)}, "
        f"{'identical' if kept == packets else 'NOT identical'}; {path.stat().st_size / 1e6:.1f} MB; "
        f"dropped by the system {counters.get('dropped datagrams', 'unknown')}, "
        f"bytes dropped before decoding {counters['dropped bytes']}; "
        f"{len(recordings.read(path).streams['imu'])} IMU samples in the replay"
    )
    return kept == packets


def measure_all(seconds, protocols):
    session = Session()
    window = MainWindow(session, "overview")
    window.resize(1600, 900)
    window.show()
    session.start()
    session.wait_idle(300)
    results = [measure(session, protocol, seconds) for protocol in protocols]
    session.close()
    return all(results)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        os.environ["GYRODECK_HOME"] = home
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
        application = QApplication([])
        passed = measure_all(float(sys.argv[1]) if sys.argv[1:] else 60.0, sys.argv[2:] or PROTOCOL_NAMES)
        sys.exit(0 if passed else 1)
