"""`gyrodeck simulate`: flying a simulated vehicle into a file or onto a link."""

import re
from argparse import Namespace
from collections.abc import Iterable
from contextlib import closing, suppress
from pathlib import Path

from app.commands.common import CSV_ENDINGS, check_output, warn
from drivers.links.link import Link, LinkSettings, open_transport
from drivers.options import ReadOptions
from drivers.protocols import make_encoder
from drivers.transports import Chunk
from drivers.vehicles import SCENARIOS, simulate
from drivers.vehicles.playback import SimulatedTransport, bursts
from fusion.errors import InputError
from fusion.samples import Table
from recordings.export.tables import write_table
from recordings.files import atomic_write
from recordings.recorder.writer import RecordingWriter


def run_simulate(arguments: Namespace) -> None:
    seconds = arguments.seconds
    if seconds is None and arguments.output and arguments.scenario in SCENARIOS:
        seconds = SCENARIOS[arguments.scenario].seconds
    tables = simulate(arguments.scenario, arguments.rate, arguments.seed, seconds)
    if not arguments.output:
        vehicle = SimulatedTransport(tables, make_encoder(arguments.protocol), arguments.speed)
        _fly_onto_link(vehicle, arguments.to, arguments.baud)
        return
    check_output(arguments.output, (*CSV_ENDINGS, ".mcap"))
    if arguments.output.suffix.lower() == ".mcap":
        settings = LinkSettings(f"simulated {arguments.scenario}", protocol=arguments.protocol)
        _write_recording(arguments.output, tables, settings)
    elif arguments.protocol in ("auto", "text"):
        write_table(arguments.output, tables)
    else:
        raise InputError(f"A CSV file cannot hold the {arguments.protocol} protocol. End the name in .mcap.")


def _write_recording(path: Path, tables: Iterable[Table], settings: LinkSettings) -> None:
    """Receive times are the vehicle's own, so equal flights give equal files."""
    encoder = make_encoder(settings.protocol)
    time_s = 0.0
    with atomic_write(path) as file:
        writer = RecordingWriter(file, settings, ReadOptions(), {}, 0.0, 0.0)
        for table in tables:
            flown = bursts([table], encoder)
            writer.write_chunks([Chunk(b"".join(packets), due_s) for due_s, packets in flown if packets])
            time_s = float(table.t[-1])
        writer.finish(time_s)


def _fly_onto_link(vehicle: SimulatedTransport, address: str, baud: int) -> None:
    with closing(_open_vehicle_end(address.strip(), baud)) as link:
        if link.awaits_caller:
            warn(f"Waiting for a station to connect to {address}.", "note")
        serves, flying = link.awaits_caller, False
        while not vehicle.finished:
            try:
                if link.awaits_caller and not flying:
                    link.read(0.1)
                    continue
                flying = True
                for chunk in vehicle.read(0.1):
                    link.write(chunk.data)
                link.read(0.0)  # Unread requests would fill the line, and make closing a TCP link lose data.
            except OSError as error:
                if vehicle.finished:
                    return
                if not serves:
                    raise InputError(f"The link {address} was lost: {error.strerror or error}.") from error
                link.reopen()  # The flight goes on, and the next station joins it.


def _open_vehicle_end(address: str, baud: int) -> Link:
    """The far end of the link that `connect` opens for the same address."""
    if address.lower().startswith("tcp:"):
        with suppress(InputError):  # If we cannot listen there, it is a server that we should call.
            return open_transport(LinkSettings(f"tcpin:{address[4:]}"))
    sending = re.sub(
        r"(?i)^udp:(0\.0\.0\.0(?=:))?", lambda found: "udpout:" + ("127.0.0.1" if found[1] else ""), address
    )
    return open_transport(LinkSettings(sending, baud))
