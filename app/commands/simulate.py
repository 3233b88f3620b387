"""`simulate`."""

import re
from argparse import Namespace
from contextlib import closing

from app.commands.common import CSV_ENDINGS, check_output
from drivers.link import LinkSettings, open_transport
from drivers.playback import SimulatedTransport
from drivers.protocols import make_encoder
from drivers.vehicles import SCENARIOS, simulate
from fusion.errors import InputError
from recordings.csv_writer import write_table


def run_simulate(arguments: Namespace) -> None:
    seconds = arguments.seconds
    if seconds is None and arguments.output and arguments.scenario in SCENARIOS:
        seconds = SCENARIOS[arguments.scenario].seconds
    tables = simulate(arguments.scenario, arguments.rate, arguments.seed, seconds)
    if arguments.output:
        check_output(arguments.output, CSV_ENDINGS)
        write_table(arguments.output, tables)
        return
    vehicle = SimulatedTransport(tables, make_encoder(arguments.protocol), arguments.speed)
    # "To udp:HOST:PORT" can only mean to the station that listens there.
    address = re.sub(
        r"^udp:(0\.0\.0\.0(?=:))?", lambda found: "udpout:" + ("127.0.0.1" if found[1] else ""), arguments.to
    )
    with closing(open_transport(LinkSettings(address, arguments.baud))) as link:
        try:
            while not vehicle.finished:
                for chunk in vehicle.read(0.1):
                    link.write(chunk.data)
        except OSError as error:
            raise InputError(f"The link {arguments.to} was lost: {error.strerror or error}.") from error
