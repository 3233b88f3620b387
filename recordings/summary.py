"""What a log holds, for `gyrodeck info`."""

from typing import Any

import numpy as np

from fusion.gaps import TimeSteps, usual_rate_hz
from fusion.log import Log
from fusion.samples import Table, present_columns

_GAPS_LISTED = 10
_MARKERS_LISTED = 40


def summarize(log: Log) -> dict[str, Any]:
    """Plain values that JSON can hold. Times are in seconds; a stream with no step has None for a rate."""
    streams = {name: _summarize_stream(table) for name, table in log.streams.items() if len(table)}
    first_s = min((stream["first_s"] for stream in streams.values()), default=0.0)
    last_s = max((stream["last_s"] for stream in streams.values()), default=0.0)
    return {
        "format": log.format,
        "duration_s": last_s - first_s,
        "streams": streams,
        "imus": list(log.imus),
        "vehicles": list(log.vehicles),
        "flights": list(log.flights),
        "topics": list(log.topics),
        "markers": [{"t_s": float(marker.t), "note": marker.note} for marker in log.markers],
        "modes": [mode._asdict() for mode in log.modes],
        "field_count": len(log.fields),
        "fields": list(log.fields),
        "parameters": dict(log.parameters),
        "retunings": [{"t_s": float(t), "changes": dict(changes)} for t, changes in log.retunings],
        "assumptions": list(log.assumptions),
        "warnings": list(log.warnings),
    }


def _summarize_stream(table: Table) -> dict[str, Any]:
    steps = np.diff(table.t)
    gaps = np.flatnonzero(TimeSteps().gaps(table.t)[1:])
    longest = np.sort(gaps[np.argsort(-steps[gaps], kind="stable")[:_GAPS_LISTED]])
    present = present_columns({"": table})
    return {
        "columns": [column for column in table.columns if column in present],
        "count": len(table),
        "rate_hz": usual_rate_hz(steps),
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
    lines = [f"Format: {summary['format']}", f"Duration: {summary['duration_s']:.3f} s"]
    for title in ("IMUs", "Vehicles", "Flights", "Topics"):
        if choices := summary[title.lower()]:
            option = f"--{title[:-1].lower()}"
            lines.append(
                f"{title}: {', '.join(map(str, choices))}" + f" (choose with {option})" * (len(choices) > 1)
            )
    if summary["field_count"]:
        lines.append(f"Other fields: {summary['field_count']} (--json lists them)")
    lines.append("")
    for name, *numbers, columns in rows:
        lines.append("  ".join([name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:]), columns]))
    markers = [f"{marker['t_s']:10.3f} s  {marker['note']}" for marker in summary["markers"]]
    modes = [
        f"{mode['start_s']:10.3f} s to {mode['end_s']:.3f} s  {mode['name']}" for mode in summary["modes"]
    ]
    for listed in (markers, modes):
        if len(listed) > _MARKERS_LISTED:
            listed[_MARKERS_LISTED:] = [f"and {len(listed) - _MARKERS_LISTED} more (--json lists them)"]
    parameters = [f"{name} = {value}" for name, value in summary["parameters"].items()]
    if summary["retunings"]:
        parameters.append(f"Changes while recording: {len(summary['retunings'])} (--json lists them)")
    sections = {
        "Longest gaps": gaps,
        "Flight modes": modes,
        "Markers": markers,
        "Recorded parameters": parameters,
        "Assumed": summary["assumptions"],
        "Warnings": summary["warnings"],
    }
    for title, sentences in sections.items():
        if sentences:
            lines += ["", f"{title}:", *(f"  {sentence}" for sentence in sentences)]
    # Names come from the file, and must not steer the terminal.
    return "\n".join("".join(sign if sign.isprintable() else "?" for sign in line) for line in lines)
