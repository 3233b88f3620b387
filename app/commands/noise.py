"""`gyrodeck noise`: the Allan deviation and noise figures of a still recording."""

import json
import math
from argparse import Namespace
from functools import partial
from typing import TYPE_CHECKING

from app.commands.common import check_output, parameters_for, profile_from, read_log, warn
from app.studies.drawing import BLUE, GREEN, ORANGE, legend_above, write_png
from fusion.calibration.noise import FIGURES, UNITS, Noise, describe, measure_noise
from fusion.findings import as_options
from fusion.scoring.scores import check_range
from recordings.files import atomic_write

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def run_noise(arguments: Namespace) -> None:
    profile = profile_from(arguments)
    check_range(arguments.start, arguments.end)
    if arguments.output:
        check_output(arguments.output, (".png",), [arguments.log, arguments.profile])
    log = read_log(arguments.log, profile)
    span = (
        -math.inf if arguments.start is None else arguments.start,
        math.inf if arguments.end is None else arguments.end,
    )
    imu = log.streams["imu"].between(*span) if "imu" in log.streams else None
    noise = measure_noise(imu, parameters_for(log, arguments))
    if arguments.json:
        print(json.dumps(_document(noise), indent=2))
    else:
        print(f"{noise.duration_s:.0f} s at {noise.rate_hz:.4g} Hz\n")
        for row in describe(noise):
            print("".join(f"{cell:{22 if index else 10}}" for index, cell in enumerate(row)).rstrip())
        print(f"\nThe parameters that follow: {as_options(noise.parameters)}", flush=True)
    for remark in noise.remarks:
        warn(remark, "note")
    if arguments.output:
        with atomic_write(arguments.output) as stream:
            write_png(stream, partial(_draw, noise), (11.0, 4.5))


def _document(noise: Noise) -> dict[str, object]:
    """In SI units and radians."""
    names = [figure.replace(" ", "_") for figure in FIGURES]
    axes = {
        axis.column: {
            "mean": axis.mean,
            **dict(zip(names, axis.figures, strict=True)),
            "allan_deviation": axis.deviations.tolist(),
        }
        for axis in noise.axes
    }
    return {
        "duration_s": noise.duration_s,
        "rate_hz": noise.rate_hz,
        "tau_s": noise.taus_s.tolist(),
        "axes": axes,
        "parameters": noise.parameters,
        "remarks": noise.remarks,
    }


def _draw(noise: Noise, figure: "Figure") -> None:
    colours = {"x": ORANGE, "y": BLUE, "z": GREEN}
    for plot, (sensor, (factor, unit, _)) in zip(figure.subplots(1, 2), UNITS.items(), strict=True):
        axes = [axis for axis in noise.axes if axis.sensor == sensor and axis.deviations.any()]
        for axis in axes:
            plot.loglog(
                noise.taus_s, factor * axis.deviations, color=colours[axis.column[-1]], label=axis.column
            )
        plot.set(xlabel="Averaging time τ, s", ylabel=unit, visible=bool(axes))
        if axes:
            legend_above(plot, "Allan deviation")
