"""What `check` found, and the same as one HTML file that needs no other."""

import base64
import io
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from app.studies.drawing import BLUE, GREEN, ORANGE, RED, write_png
from fusion.errors import printable
from fusion.findings import Finding, Kind, as_options
from fusion.log import Log
from fusion.samples import STREAMS, Array, Quantity, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POINTS = 1200
_IMU_KINDS = (Kind.FROZEN, Kind.VIBRATION, Kind.SENSOR)
# The kinds of finding that are shaded on a quantity's plot.
_SHADED = {
    "gyro": (Kind.GYRO_CLIPPING, *_IMU_KINDS),
    "accel": (Kind.ACCEL_CLIPPING, *_IMU_KINDS),
    "mag": (Kind.MAGNETOMETER,),
}
_PAGE = """<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>Gyrodeck sensor check</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; max-width: 62em; margin: 2em auto; padding: 0 1em;
       color: #1b1f24; background: #fff; overflow-wrap: anywhere }
h2 { margin: 1.8em 0 0 } img { max-width: 100% } td { padding: .2em 1.5em .2em 0; vertical-align: top }
td:first-child { min-width: 16em }
.fault, .note { border-left: 4px solid #0072b2; background: #f2f7fb; padding: .5em .9em; margin: .7em 0 }
.fault { border-color: #d55e00; background: #fdf3ec }
code { background: #fff; border: 1px solid #d0d5db; padding: .1em .4em; user-select: all }
</style></head><body><h1>Gyrodeck sensor check</h1>
"""


class Checked(NamedTuple):
    """`refusal` says why a log could not be checked. `span` is that of its IMU."""

    path: Path
    findings: list[Finding]
    refusal: str = ""
    span: tuple[float, float] = (0.0, 0.0)

    @property
    def faults(self) -> list[Finding]:
        return [each for each in self.findings if each.severity == "fault"]

    @property
    def verdict(self) -> str:
        if self.refusal:
            return f"not checked. {self.refusal}"
        unchecked = sum(each.kind is Kind.UNCHECKED for each in self.findings)
        count, notes = len(self.faults), len(self.findings) - len(self.faults) - unchecked
        kinds = ", ".join(dict.fromkeys(each.kind for each in self.faults))
        faults = f"{count} fault{'s' * (count > 1)} ({kinds})" if count else "no fault"
        found = faults + f", {notes} note{'s' * (notes > 1)}" * bool(notes)
        return found + f", {unchecked} check{'s' * (unchecked > 1)} not possible" * bool(unchecked)


def _shown(text: str, path: Path) -> str:
    """A report may be posted in public, so it names no folder."""
    return escape(printable(text.replace(str(path), path.name)))


def sections(checked: Checked, log: Log | None) -> str:
    path = checked.path
    lines = [f"<h2>{_shown(path.name, path)}</h2>"]
    about = f"{log.format}, {checked.span[1] - checked.span[0]:.1f} s: " if log else ""
    lines.append(f"<p>{_shown(about + checked.verdict, path)}</p>")
    for each in checked.findings:
        options = as_options(each.cure)
        cure = f"<br>Cure: <code>{_shown(options, path)}</code>" if options else ""
        title = f"{each.severity.capitalize()}: {each.kind.replace('_', ' ')}."
        lines.append(f'<div class="{each.severity}"><b>{title}</b> {_shown(each.text, path)}{cure}</div>')
    if log:
        picture = io.BytesIO()
        count = 1 + len(_vectors(log))
        write_png(picture, lambda figure: _draw(figure, log, checked.findings), (10.0, 1.7 * count))
        source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
        lines.append(f'<img alt="The sensors against time, with the findings shaded" src="{source}">')
    return "\n".join(lines)


def report_html(results: Sequence[Checked], parts: Sequence[str]) -> str:
    rows = "".join(
        f"<tr><td>{_shown(each.path.name, each.path)}<td>{_shown(each.verdict, each.path)}"
        for each in results
    )
    return _PAGE + f"<table>{rows}</table>\n" * (len(results) > 1) + "\n".join(parts) + "\n</body></html>\n"


def _thinned(t: Array, values: Array) -> tuple[Array, Array]:
    """The least and the greatest of each stretch, so that no peak is lost."""
    starts = np.arange(0, len(t), max(1, len(t) // _POINTS))
    values = np.where(np.abs(values) < 1e12, values, np.nan)
    return t[starts].repeat(2), np.column_stack(
        [np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)]
    ).ravel()


def _vectors(log: Log) -> list[tuple[Table, Quantity]]:
    """The quantities with three axes, which are those that the report plots."""
    return [
        (log.streams[name], quantity)
        for name, stream in STREAMS.items()
        for quantity in stream.quantities
        if name in log.streams and len(quantity.signals) == 3
    ]


def _draw(figure: "Figure", log: Log, findings: Sequence[Finding]) -> None:
    plots = _vectors(log)
    *sensors, steps = all_axes = figure.subplots(len(plots) + 1, sharex=True)
    for axes, (table, quantity) in zip(sensors, plots, strict=True):
        for signal, colour in zip(quantity.signals, (ORANGE, BLUE, GREEN), strict=True):
            times, values = _thinned(table.t, table[signal.name])
            axes.plot(times, signal.scale * values, color=colour, linewidth=0.7, label=signal.name[-1])
        axes.set_title(f"{quantity.title.capitalize()}, {quantity.signals[0].unit}")
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0)
    t = log.streams["imu"].t
    steps.plot(*_thinned(t[1:], 1e3 * np.diff(t)), color=BLUE, linewidth=0.7)
    steps.set(title="The IMU's time step, ms", xlabel="Time, s")
    steps.set_ylim(0.0, 1.2 * steps.get_ylim()[1])
    shaded = [_SHADED.get(quantity.name, ()) for _, quantity in plots]
    for axes, kinds in zip(all_axes, [*shaded, (Kind.TIMING,)], strict=True):
        for each in findings:
            if each.span and each.kind in kinds:
                axes.axvspan(*each.span, color=RED if each.severity == "fault" else BLUE, alpha=0.15)
