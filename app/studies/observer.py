"""NAL TM-593's experiments: an H-19 in hover meets a gust, with a biased roll gyro."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from app.studies import drawing
from app.studies.report import Claim, Report, Section, compare
from drivers.vehicles.helicopter import GYRO_BIAS, ROLL_GAIN, Helicopter
from fusion.estimators.observer import Observer
from fusion.pipeline.parameters import Parameters
from fusion.pipeline.pipeline import Pipeline
from fusion.samples import STREAM_COLUMNS, Array, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RATIOS = (1, 5, 10, 20)
OPEN_RAD_S, CLOSED_RAD_S = 0.523, 0.647  # The paper's ω_H and ω_HC.
ESTIMATE_GAIN = -0.066  # δ = ESTIMATE_GAIN φ̂
FLIGHT_S = 30.0
_STEP_S = 0.01
_GUST_STEPS = round(1.0 / _STEP_S)
_STATES = ("speed", "roll_rate", "roll", "roll_estimate", "bias_estimate")
_LOOPS = {"open": "Open loop", "true": "δ = −0.079 φ", "estimate": "δ = −0.066 φ̂"}


@dataclass(frozen=True)
class Hover:
    """`feedback` is a key of `_LOOPS`, and `first_bias` is b̂(0) in rad/s."""

    feedback: str
    omega0: float
    zeta0: float = 0.7
    first_bias: float = 0.0

    @property
    def ratio(self) -> float:
        return (OPEN_RAD_S if self.feedback == "open" else CLOSED_RAD_S) / self.omega0


def fly(case: Hover, seconds: float = FLIGHT_S, size: float = 1.0) -> Table:
    """The `_STATES` in SI units and radians. `size` scales the gust of 1 m/s and the gyro's bias."""
    settings = Parameters(
        {"observer.omega0": case.omega0, "observer.zeta0": case.zeta0, "observer.as_published": True}
    )
    pipeline = Pipeline(settings).fork(["observer"])
    cast(Observer, pipeline.estimators["observer"]).states[0, 1] = size * case.first_bias
    model, count = Helicopter(_STEP_S), round(seconds / _STEP_S) + 1
    t, imu, states = np.linspace(0.0, seconds, count), np.empty((count, 6)), np.zeros((count, len(_STATES)))
    fed = 0
    for row in range(count):
        states[row, :3] = model.speed, model.roll_rate, model.roll
        # The paper's control is continuous. Ours is held for a step, so it is aimed at that step's middle.
        control = 0.0
        if case.feedback == "true":
            control = ROLL_GAIN * (model.roll + 0.5 * _STEP_S * model.roll_rate)
        elif case.feedback == "estimate" and row >= 2:
            control = ESTIMATE_GAIN * (2.5 * states[row - 1, 3] - 1.5 * states[row - 2, 3])
        moment = model.step(control, size if row < _GUST_STEPS else 0.0)
        imu[row] = *moment.gyro, *moment.accel
        imu[row, 0] += size * GYRO_BIAS
        if case.feedback == "estimate" or row == count - 1:
            new = slice(fed, row + 1)
            fused = pipeline.update({"imu": Table(t[new], imu[new], STREAM_COLUMNS["imu"])})
            states[new, 3:], fed = np.radians(fused.outputs["observer"][:, [0, 2]]), row + 1
    return Table(t, states, _STATES)


def roots(case: Hover) -> Array:
    """The loop's roots in 1/s, from the linear map that best carries a flight's state 0.1 s on.

    The flight is tiny, so that it is linear. The observer's states count only where they steer.
    """
    size, stride = 1e-4, 10
    states = fly(case, 10.0, size).values[_GUST_STEPS + stride :: stride] / size
    states[:, 4] -= GYRO_BIAS
    states = states if case.feedback == "estimate" else states[:, :3]
    advance = np.linalg.lstsq(states[:-1], states[1:])[0]
    return np.log(np.linalg.eigvals(advance).astype(complex)) / (stride * _STEP_S)


def sway(loop_roots: Array) -> tuple[float, float]:
    """The frequency (rad/s) and damping ratio of the quickest oscillation, or NaN if there is none.

    A pair with damping above 0.95 hardly oscillates, and is passed over.
    """
    root = max(
        (root for root in loop_roots if root.imag > 0.3 * abs(root)), key=abs, default=complex(math.nan)
    )
    return float(abs(root)), float(-root.real / abs(root))


def peak_deg(values: Array) -> float:
    return math.degrees(np.abs(values).max())


def run(chosen: Mapping[str, Any], progress: Callable[[float], None]) -> Report:
    zeta0 = Parameters(chosen)["observer.zeta0"]
    cases = []
    for feedback in _LOOPS:
        omegas = [(OPEN_RAD_S if feedback == "open" else CLOSED_RAD_S) / ratio for ratio in RATIOS]
        omegas += [chosen["observer.omega0"]] if "observer.omega0" in chosen else []
        cases += [Hover(feedback, omega0, zeta0) for omega0 in omegas]
    stated = Hover("estimate", CLOSED_RAD_S / 5, zeta0)
    cases += [replace(stated, first_bias=GYRO_BIAS), replace(stated, omega0=OPEN_RAD_S / 5)]
    flights, found = {}, {}
    for index, case in enumerate(cases):
        flights[case], found[case] = fly(case), roots(case)
        progress((index + 1) / len(cases))
    headings: tuple[str, ...] = ("ω/ω₀", "ω₀\nrad/s", "b̂(0)\nrad/s", "peak roll\n°", "worst φ̂ − φ\n°")
    headings += (f"b̂({FLIGHT_S:g} s)\nrad/s", "sway ω\nrad/s", "sway ζ", "growth\n1/s", "loop")
    sections = [
        Section(
            title,
            headings,
            [_row(case, flights[case], found[case]) for case in flights if case.feedback == loop],
        )
        for loop, title in _LOOPS.items()
    ]
    notes = [
        f"A side gust of 1 m/s lasts 1 s, the gyro's bias is {GYRO_BIAS:g} rad/s, and ζ₀ is {zeta0:g}. "
        f"The ratio's ω is {OPEN_RAD_S} rad/s in open loop and {CLOSED_RAD_S} rad/s in closed loop.",
        "Roots are identified from the flown response. Sway is the quickest oscillation among them, "
        "and growth the largest real part. "
        "A number agrees if it is within 2% of the paper's.",
        f"For δ = −0.066 φ̂ the paper's text gives ω₀ = {CLOSED_RAD_S}/5. Its roots are compared at that "
        f"and at {OPEN_RAD_S}/5.",
    ]
    title = "Roll and gyro-bias observer on an H-19 in hover (NAL TM-593)"
    return Report(title, sections, _claims(stated, flights, found), notes, partial(_draw, stated, flights))


def _row(case: Hover, flight: Table, loop_roots: Array) -> list[str]:
    return [
        f"{case.ratio:.3g}",
        f"{case.omega0:.4f}",
        f"{case.first_bias:g}",
        f"{peak_deg(flight['roll']):.2f}",
        f"{peak_deg(flight['roll_estimate'] - flight['roll']):.2f}",
        f"{flight['bias_estimate'][-1]:.5f}",
        *(f"{value:.3f}" for value in sway(loop_roots)),
        f"{loop_roots.real.max():.4f}",
        "diverges" if loop_roots.real.max() > 0 else "settles",
    ]


def _claims(stated: Hover, flights: Mapping[Hover, Table], found: Mapping[Hover, Array]) -> list[Claim]:
    opened = [Hover("open", OPEN_RAD_S / ratio, stated.zeta0) for ratio in RATIOS[1:]]
    free = found[opened[0]]
    claims = [
        compare("Open loop: real root", "-3.27", free.real.min(), 0.02, " /s"),
        compare("Open loop: sway's growth", "0.0062", free.real.max(), 0.02, " /s"),
        compare("Open loop: sway ω", "0.523", sway(free)[0], 0.02, " rad/s"),
    ]
    for subject, case, paper_rad_s in (
        (_LOOPS["true"], replace(stated, feedback="true"), "0.647"),
        (f"{_LOOPS['estimate']}, ω₀ = {CLOSED_RAD_S}/5", stated, "0.50"),
        (f"{_LOOPS['estimate']}, ω₀ = {OPEN_RAD_S}/5", replace(stated, omega0=OPEN_RAD_S / 5), "0.50"),
    ):
        omega, zeta = sway(found[case])
        claims.append(compare(f"{subject}: sway ω", paper_rad_s, omega, 0.02, " rad/s"))
        claims.append(compare(f"{subject}: sway ζ", "0.7", zeta, 0.02))
    left = [abs(flights[case]["bias_estimate"][-1] / GYRO_BIAS - 1) for case in opened]
    shares = ", ".join(f"{share:.0%}" for share in left)
    claims.append(Claim("Bias left to find at ratios 5, 10, 20", "grows", shares, left == sorted(left)))
    before, after = (peak_deg(flights[replace(stated, first_bias=bias)]["roll"]) for bias in (0, GYRO_BIAS))
    change = f"{before:.2f}° to {after:.2f}°"
    return [*claims, Claim("Peak roll once the bias is known", "falls", change, after < before)]


def _draw(stated: Hover, flights: Mapping[Hover, Table], figure: "Figure") -> None:
    grid = figure.subplots(3, len(_LOOPS), sharex=True)
    colours = (drawing.ORANGE, drawing.BLUE, drawing.GREEN, drawing.PINK, drawing.RED)
    for (loop, title), (roll, error, bias) in zip(_LOOPS.items(), grid.T, strict=True):
        cases = [case for case in flights if case.feedback == loop and not case.first_bias]
        count = sum(case.feedback == "open" for case in flights)
        lines = [
            (case, colour, "-", f"ω/ω₀ = {case.ratio:.3g}" if index < len(RATIOS) else "your ω₀")
            for index, (case, colour) in enumerate(zip(cases[:count], colours, strict=False))
        ]
        if loop == "estimate":
            lines.append(
                (replace(stated, first_bias=GYRO_BIAS), drawing.BLUE, "--", "5, with the bias known")
            )
        else:  # The observer does not steer, so every ratio flies alike.
            roll.plot(flights[cases[0]].t, np.degrees(flights[cases[0]]["roll"]), color=drawing.BLACK)
        bias.axhline(GYRO_BIAS, color=drawing.BLACK, linestyle=":", label="true bias")
        for case, colour, style, label in lines:
            flight = flights[case]
            if loop == "estimate":
                roll.plot(flight.t, np.degrees(flight["roll"]), style, color=colour)
            error.plot(flight.t, np.degrees(flight["roll_estimate"] - flight["roll"]), style, color=colour)
            bias.plot(flight.t, flight["bias_estimate"], style, color=colour, label=label)
        roll.set(title=title.replace("φ̂", r"$\hat{φ}$"), ylabel="true roll (°)")
        error.set(ylabel="estimated less true roll (°)")
        bias.set(xlabel="time (s)", ylabel="estimated bias (rad/s)")
    figure.legend(*grid[-1, -1].get_legend_handles_labels(), loc="outside lower center", ncols=8)
