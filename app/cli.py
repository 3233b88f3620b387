"""The `gyrodeck` command: its arguments, and how a mistake is reported.

Each command lives in `app.commands` and is imported only when it runs, so that `--help` is instant.
"""

import argparse
import importlib
import math
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import fields
from pathlib import Path
from typing import NoReturn, get_args

from app.commands.console import Ended, ending_like_interrupt, guarded_streams
from app.studies import STUDIES
from drivers.options import ReadOptions
from drivers.protocols import READABLE_PROTOCOLS
from drivers.vehicles import SCENARIOS
from fusion.errors import OUT_OF_MEMORY, InputError, printable

_LINK_HELP = "a serial port (/dev/ttyUSB0, COM3), udp:HOST:PORT to listen, udpout:HOST:PORT or tcp:HOST:PORT"
_COMPILING = "gyrodeck: note: Compiling parts that have not run here before. It can take a minute."


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _positive(text: str) -> float:
    try:
        if 0.0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a number above 0, not {text!r}")


def _not_negative(text: str) -> float:
    return 0.0 if text.strip("0.") == "" and "0" in text else _positive(text)


def _megabytes(text: str) -> float:
    return min(_positive(text), 1e18)  # More than any disk, and still a finite number of bytes.


def _add_profile(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--profile", type=Path, metavar="FILE.toml", help="a vehicle's parameters and reading options"
    )


def _add_parameters(parser: argparse.ArgumentParser) -> None:
    _add_profile(parser)
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="set a parameter, overriding the profile; `gyrodeck parameters` lists them",
    )
    parser.add_argument(
        "--filter",
        action="append",
        default=[],
        metavar="FILE",
        help="run your own filter too: a .py or .c file, madgwick or mahony; can be repeated",
    )


def _add_reading(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading")
    for option in fields(ReadOptions):
        group.add_argument(
            f"--{option.name.replace('_', '-')}",
            dest=f"read_{option.name}",
            type=get_args(option.type)[0],
            metavar=option.metadata["metavar"],
            help=option.metadata["help"].replace("%", "%%"),
        )


def _add_window(parser: argparse.ArgumentParser) -> None:
    _add_parameters(parser)
    group = parser.add_argument_group("window")
    group.add_argument(
        "--layout",
        metavar="NAME",
        help="overview, pitch, attitude, sideslip, tuning, analysis, setup, link, or your own",
    )
    group.add_argument(
        "--quit-after",
        type=_not_negative,
        metavar="SECONDS",
        help="quit this long after the estimators are ready",
    )
    group.add_argument(
        "--screenshot", type=Path, metavar="FILE.png", help="save a picture of the window on quitting"
    )
    group.add_argument(
        "--history", type=_positive, metavar="SECONDS", help="how much of a live link is kept (default 600)"
    )


def _add_link(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--baud", type=int, default=115200, help="a serial port's speed (default 115200)")
    parser.add_argument(
        "--protocol",
        choices=("auto", *READABLE_PROTOCOLS),
        default="auto",
        help="what the link speaks (default auto)",
    )


def _add_station(parser: argparse.ArgumentParser, budget: str) -> None:
    parser.add_argument("link", metavar="LINK", help=_LINK_HELP)
    _add_link(parser)
    parser.add_argument("--listen-only", action="store_true", help="send nothing to the device")
    parser.add_argument("--reset", action="store_true", help="restart the board on opening its serial port")
    parser.add_argument(
        "--dtr", choices=("on", "off"), help="a serial port's DTR line (default: high for native-USB boards)"
    )
    parser.add_argument(
        "--legacy-rates",
        action="store_true",
        help="allow REQUEST_DATA_STREAM, for firmware too old for anything else; ArduPlane saves the result",
    )
    parser.add_argument(
        "--budget", type=_megabytes, default=2000.0, metavar="MB", help=f"warn when {budget} (default 2000)"
    )


def _add_scenario(parser: argparse.ArgumentParser, **how: str) -> None:
    described = "; ".join(f"{name}: {scenario.description}" for name, scenario in SCENARIOS.items())
    parser.add_argument("scenario", metavar="SCENARIO", help=described, **how)  # type: ignore[arg-type]


def _add_scheduler(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="work on this Dask cluster (default: the local cores)"
    )


def _add_span(parser: argparse.ArgumentParser, usual_start: str) -> None:
    for flag, verb, default in (("--start", "begin", usual_start), ("--end", "stop", "its end")):
        help_text = f"{verb} at this time on the log's clock (default: {default})"
        parser.add_argument(flag, type=float, metavar="SECONDS", help=help_text)


def _add_judging(parser: argparse.ArgumentParser) -> None:
    _add_span(parser, "5 s after the log begins")
    parser.add_argument("--json", action="store_true", help="print JSON")
    _add_parameters(parser)
    _add_reading(parser)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="gyrodeck",
        description="A sensor-fusion ground station. With no command, it opens the demo.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, module: str, summary: str) -> argparse.ArgumentParser:
        added = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.", allow_abbrev=False
        )
        added.set_defaults(module=module)
        return added

    demo = command("demo", "window", "open the window on a simulated vehicle")
    _add_scenario(demo, nargs="?", default="tour")
    _add_window(demo)

    connect = command("connect", "window", "open the window on a live link")
    _add_station(connect, "the folder of recordings outgrows this")
    connect.add_argument(
        "--allow-send",
        action="store_true",
        help="let the console and the sliders write to a text or binary link",
    )
    connect.add_argument("--no-record", action="store_true", help="do not record the link")
    connect.add_argument(
        "--record-to", type=Path, metavar="FOLDER", help="record into this folder instead of your data folder"
    )
    _add_window(connect)
    _add_reading(connect)

    open_ = command("open", "window", "open the window on a log")
    open_.add_argument("log", type=Path, metavar="LOG")
    open_.add_argument("--compare", type=Path, metavar="OTHER", help="draw a second log behind the first")
    _add_window(open_)
    _add_reading(open_)

    fuse = command("fuse", "logs", "run every estimator on a log")
    fuse.add_argument("log", type=Path, metavar="LOG")
    fuse.add_argument(
        "-o", "--output", type=Path, required=True, metavar="OUT", help=".csv, .csv.gz or .mcap"
    )
    fuse.add_argument("--all", action="store_true", help="write the optional estimates too")
    fuse.add_argument(
        "--smooth", action="store_true", help="add the attitude from the whole log, smooth_q_w to smooth_q_z"
    )
    _add_parameters(fuse)
    _add_reading(fuse)

    convert = command("convert", "logs", "write a log's samples as canonical CSV")
    convert.add_argument("log", type=Path, metavar="LOG")
    convert.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help=".csv or .csv.gz")
    _add_profile(convert)
    _add_reading(convert)

    info = command("info", "logs", "describe a log, and all that was assumed about it")
    info.add_argument("log", type=Path, metavar="LOG")
    info.add_argument("--json", action="store_true", help="print JSON")
    _add_parameters(info)
    _add_reading(info)

    score = command("score", "scoring", "score every estimator against a log's reference")
    score.add_argument("log", type=Path, metavar="LOG")
    _add_judging(score)

    tune = command("tune", "scoring", "fit parameters to one log or many")
    tune.add_argument("logs", type=Path, nargs="+", metavar="LOG")
    tune.add_argument(
        "--only",
        action="append",
        metavar="NAME,...",
        help="fit only these parameters (default: all that the logs can judge)",
    )
    tune.add_argument("-o", "--output", type=Path, metavar="PROFILE", help="write the result as a profile")
    _add_scheduler(tune)
    _add_judging(tune)

    check = command("check", "check", "examine the sensors and the timing; exit status 1 if there is a fault")
    check.add_argument("logs", type=Path, nargs="+", metavar="LOG")
    check.add_argument("--json", action="store_true", help="print JSON")
    check.add_argument("-o", "--output", type=Path, metavar="REPORT.html", help="write a report with plots")
    _add_scheduler(check)
    _add_parameters(check)
    _add_reading(check)

    noise = command("noise", "noise", "give the Allan deviation and noise figures of a still recording")
    noise.add_argument("log", type=Path, metavar="LOG")
    noise.add_argument("--json", action="store_true", help="print JSON")
    noise.add_argument("-o", "--output", type=Path, metavar="FIGURE.png", help="draw the curves too")
    _add_span(noise, "its start")
    _add_parameters(noise)
    _add_reading(noise)

    record = command("record", "record", "record a link with no window")
    _add_station(record, "the recording outgrows this")
    record.add_argument("-o", "--output", type=Path, required=True, metavar="OUT.mcap")
    record.add_argument(
        "--seconds", type=_positive, metavar="N", help="stop after this long (default: at Ctrl+C)"
    )
    _add_parameters(record)
    _add_reading(record)

    simulate = command("simulate", "simulate", "fly a simulated vehicle into a file or onto a link")
    _add_scenario(simulate)
    target = simulate.add_mutually_exclusive_group(required=True)
    target.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help=".csv or .csv.gz, or a recording: .mcap"
    )
    target.add_argument("--to", metavar="LINK", help="send the samples to this link in real time")
    simulate.add_argument(
        "--seconds",
        type=_positive,
        help="how long to fly (default: the scenario's own length for a file, and no end on a link)",
    )
    simulate.add_argument(
        "--rate", type=_positive, metavar="HZ", help="the IMU's sample rate (default: the scenario's own)"
    )
    simulate.add_argument("--seed", type=int, default=0, help="the seed of the random noise (default 0)")
    simulate.add_argument(
        "--speed", type=_positive, default=1.0, help="on a link, fly this many times as fast as real time"
    )
    _add_link(simulate)

    study = command("study", "study", "reproduce a paper's experiment, as a table and a figure")
    study.add_argument(
        "name", metavar="NAME", help="; ".join(f"{name}: {one.description}" for name, one in STUDIES.items())
    )
    study.add_argument("-o", "--output", type=Path, metavar="FIGURE.png", help="draw the figure too")
    _add_parameters(study)

    coefficients = command("coefficients", "parameters", "write the filters as a C header for the firmware")
    coefficients.add_argument(
        "--rate", type=_positive, required=True, metavar="HZ", help="the firmware's sample rate"
    )
    coefficients.add_argument(
        "-o", "--output", type=Path, metavar="FILE.h", help="the header to write (default: standard output)"
    )
    _add_parameters(coefficients)

    new_filter = command("new-filter", "new_filter", "write a pitch filter of your own to start from")
    new_filter.add_argument("file", type=Path, metavar="FILE", help="NAME.py or NAME.c")

    _add_parameters(command("parameters", "parameters", "list the parameters, with their values and ranges"))
    return parser


def _tidied(words: Sequence[str]) -> list[str]:
    tidied: list[str] = []
    for word in words:
        # argparse would take the value in `--axes -y,x,z` or `--columns -,ax` for a flag.
        if tidied and tidied[-1] in ("--axes", "--columns"):
            tidied[-1] += f"={word}"
        else:
            tidied.append(word)
    if not tidied or (tidied[0].startswith("-") and tidied[0] not in ("-h", "--help", "--version")):
        tidied.insert(0, "demo")
    return tidied


@contextmanager
def _compiling_told() -> Iterator[None]:
    from fusion.kernels import compile_watchers

    notes = [] if os.environ.get("GYRODECK_QUIET") else [_COMPILING]

    def tell() -> None:
        while notes:
            print(notes.pop(), file=sys.stderr, flush=True)

    compile_watchers.append(tell)
    try:
        yield
    finally:
        compile_watchers.remove(tell)


def _run(words: Sequence[str]) -> int:
    arguments = build_parser().parse_args(_tidied(words))
    if arguments.version:
        from importlib.metadata import version

        print(f"gyrodeck {version('gyrodeck')}")
        return 0
    # An exception would not get out of the window's event loop, which answers signals itself.
    with nullcontext() if arguments.module == "window" else ending_like_interrupt(), _compiling_told():
        module = importlib.import_module(f"app.commands.{arguments.module}")
        return int(getattr(module, f"run_{arguments.command.replace('-', '_')}")(arguments) or 0)


def main(words: Sequence[str] | None = None) -> int:
    with guarded_streams():
        try:
            try:
                return _run(sys.argv[1:] if words is None else words)
            finally:
                sys.stdout.flush()
        except InputError as error:
            print(printable(f"gyrodeck: {error}"), file=sys.stderr)
            return 2
        except MemoryError:
            print(f"gyrodeck: {OUT_OF_MEMORY}", file=sys.stderr)
            return 2
        except Ended as ended:
            return 128 + ended.number
        except KeyboardInterrupt:
            return 130
        except BrokenPipeError:
            return 141
