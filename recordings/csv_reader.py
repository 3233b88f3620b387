"""Reading canonical CSV, through the parser and the clock that live links use."""

from collections.abc import Iterable

from drivers.assembler import Assembler, describe_axes
from drivers.findings import Findings
from drivers.options import ReadOptions
from drivers.protocols.text import TextParser
from fusion.errors import InputError
from fusion.log import Log
from fusion.samples import EXTRA_PREFIX, Samples, Table, concatenate

_CONTROL_BYTES = bytes(set(range(32)) - set(b"\t\r\n"))


def recognizes(head: bytes) -> bool:
    """Text may hold some noise from a starting board, and zeros at the end after a power cut."""
    sample = head[:65536].rstrip(b"\0")
    return len(sample.translate(None, _CONTROL_BYTES)) > 0.95 * len(sample)


def read_csv(name: str, pieces: Iterable[bytes], options: ReadOptions, damage: list[str]) -> Log:
    """`damage` says, once the pieces have run out, why they ended early."""
    findings = Findings()
    parser = TextParser(options, findings)
    assembler = Assembler(options, findings)
    parts: dict[str, list[Table]] = {}

    def keep(samples: Samples) -> None:
        for stream, table in samples.items():
            parts.setdefault(stream, []).append(table)

    for piece in pieces:
        keep(assembler.assemble(parser.feed(piece)).samples)
    if damage and parser.unfinished:  # Its last number may be cut short.
        parser.skip_line()
    last_rows = parser.feed(b"\n")
    keep(assembler.assemble(last_rows, final=True).samples)

    warnings = damage + [findings.describe(fault) for fault, count in findings.counts.items() if count]
    if not parts:
        cause = parser.advice() or " ".join(warnings)
        cause = cause or "It needs a header such as t,gyro_x,gyro_y,gyro_z, then rows of numbers with commas."
        raise InputError(f"{name} holds no samples. {cause}")
    # Stream by stream, so that the whole log is never in memory twice.
    streams = {stream: concatenate(parts.pop(stream)) for stream in list(parts)}
    warnings += findings.remarks
    if all(stream.startswith(EXTRA_PREFIX) for stream in streams):
        warnings.append(
            "No column has a canonical name such as gyro_x, so no estimator can run. Use --columns."
        )
    assumptions = _assumptions(parser, options, streams, findings)
    if last_rows:
        assumptions.append(f"Line {last_rows[0].places[0]} has no line end, and was taken to be whole.")
    return Log(streams, "canonical CSV", assumptions, warnings)


def _assumptions(parser: TextParser, options: ReadOptions, streams: Samples, findings: Findings) -> list[str]:
    assumptions = ["Canonical names mean SI units and radians, with t in seconds.", describe_axes(options)]
    assumptions += findings.assumptions
    if options.columns is not None:
        assumptions.append(f"The columns are {','.join(parser.columns)}.")
    if options.rate is not None and not parser.counted_rows:
        assumptions.append("Time comes from the time column, so the given rate is not used.")
    if extras := [table.columns[0] for name, table in streams.items() if name.startswith(EXTRA_PREFIX)]:
        assumptions.append(
            f"These columns are channels to plot, which no estimator reads: {', '.join(extras)}."
        )
    if parser.text_lines:
        assumptions.append(
            f"Lines of text were taken for messages and skipped: {parser.text_lines}, "
            f"the last being {parser.device_text[-1]!r}."
        )
    return assumptions
