"""What a log holds, for `gyrodeck info`."""

from typing import Any

import numpy as np

from fusion.log import Log
from fusion.samples import Table, present_columns

# A step of more than this many median steps is a gap.
_GAP_STEPS = 5
_GAPS_LISTED = 10


def summarize(log: Log) -> dict[str, Any]:
    """Plain values that JSON can hold. Times are in seconds; a stream with no step has None for a rate."""
    streams = {name: _summarize_stream(table) for name, table in log.streams.items() if len(table)}
    first_s = min((stream["first_s"] for stream in streams.values()), default=0.0)
    last_s = max((stream["last_s"] for stream in streams.values()), default=0.0)
    return {
        "format": log.format,
        "duration_s": last_s - first_s,
        "streams": streams,
        "assumptions": list(log.assumptions),
        "warnings": list(log.warnings),
    }


def _summarize_stream(table: Table) -> dict[str, Any]:
    steps = np.diff(table.t)
    is_gap = np.zeros(len(steps), bool)
    rate_hz = None
    if (steps > 1e-12).any():
        is_gap = steps > _GAP_STEPS * np.median(steps[steps > 1e-12])
        rate_hz = float(1 / steps[~is_gap].mean())
    gaps = np.flatnonzero(is_gap)
    longest = np.sort(gaps[np.argsort(-steps[gaps], kind="stable")[:_GAPS_LISTED]])
    present = present_columns({"": table})
    return {
        "columns": [column for column in table.columns if column in present],
        "count": len(table),
        "rate_hz": rate_hz,
        "first_s": float(table.t[0]),
        "last_s": float(table.t[-1]),
        "gap_count": len(gaps),
        "gaps": [{"start_s": float(table.t[index]), "length_s": float(steps[index])} for index in longest],
    }


def describe(summary: dict[str, Any]) -> str:
    """The summary as text for a terminal."""
    rows = [("Stream", "Samples", "Rate (Hz)", "From (s)", "To (s)", "Gaps", "Columns")]
    gaps = []
    for name, stream in summary["streams"].items():
        rate = "-" if stream["rate_hz"] is None else f"{stream['rate_hz']:.5g}"
        span = f"{stream['first_s']:.3f}", f"{stream['last_s']:.3f}"
        rows.append(
            (name, str(stream["count"]), rate, *span, str(stream["gap_count"]), " ".join(stream["columns"]))
        )
        if stream["gaps"]:
            gap = max(stream["gaps"], key=lambda gap: gap["length_s"])
            gaps.append(f"{name}: {gap['length_s']:.3f} s, from t = {gap['start_s']:.3f} s")
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [f"Format: {summary['format']}", f"Duration: {summary['duration_s']:.3f} s", ""]
    for name, *numbers, columns in rows:
        lines.append("  ".join([name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:]), columns]))
    sections = {"Longest gaps": gaps, "Assumed": summary["assumptions"], "Warnings": summary["warnings"]}
    for title, sentences in sections.items():
        if sentences:
            lines += ["", f"{title}:", *(f"  {sentence}" for sentence in sentences)]
    # Names come from the file, and must not steer the terminal.
    return "\n".join("".join(sign if sign.isprintable() else "?" for sign in line) for line in lines)
