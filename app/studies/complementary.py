"""Miyazaki, Higashi and Kimura's experiments, on the simulated flapping-wing robot."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from app.studies import drawing
from app.studies.measures import SETTLING_S, flown, settled_rms
from app.studies.report import Claim, Report, Section, compare
from drivers.vehicles import flapper
from fusion.estimators.baselines import FIR_TAPS, TAP_PERIOD_S
from fusion.estimators.offsets import ROWS
from fusion.log import Log
from fusion.maths.rotations import roll_and_pitch_deg
from fusion.pipeline.batch import Estimates, fuse_some
from fusion.pipeline.parameters import Parameters
from fusion.samples import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RUN_S = flapper.DWELL_S * len(flapper.DUTIES)
SHOWN_RUNS = (1, 2, 7)
PAPER_RANGE_HZ = (0.3, 0.6)
_LISTED_HZ = (0.05, 0.1, 0.2, 0.3, 0.4, 0.6, 1.0, 2.0, 5.0)
_PITCHING_HZ = 1.0
_CYCLE_ROWS = round(1 / (_PITCHING_HZ * TAP_PERIOD_S))
_TRUE_TABLE_DEG_S = np.degrees(flapper.gyro_offset(np.sort(flapper.DUTIES)))


@dataclass(frozen=True)
class Run:
    """One flight through every duty, and the offset table that it leaves."""

    estimates: Estimates
    pitch_deg: Array
    table_deg_s: Array

    def error(self, column: str) -> Array:
        return self.estimates[column] - self.pitch_deg

    def offset(self, column: str) -> Array:
        """The error averaged over the last pitching cycle."""
        return np.convolve(self.error(column), np.full(_CYCLE_ROWS, 1 / _CYCLE_ROWS))[: len(self.pitch_deg)]

    def rms(self, values: Array) -> float:
        return settled_rms(self.estimates.t, values)

    def lag_s(self, column: str) -> float:
        """Behind the true pitch, from the phase at the pitching frequency."""
        t = self.estimates.t
        turning = np.exp(-2j * np.pi * _PITCHING_HZ * t) * (t >= SETTLING_S)
        phase = np.angle((self.pitch_deg @ turning) / (self.estimates[column] @ turning))
        return float(phase / (2 * np.pi * _PITCHING_HZ))


def _true_pitch_deg(log: Log) -> Array:
    return roll_and_pitch_deg(log.streams["reference"].values)[1]


def sweep(log: Log, cutoffs_hz: Array) -> Array:
    """The error of θ_est at each cutoff, in degrees: its RMS, its mean and the scatter about that."""
    pitch_deg, rows = _true_pitch_deg(log), []
    for cutoff_hz in cutoffs_hz:
        estimates = fuse_some(log, Parameters({"complementary.f_cut": cutoff_hz}), ["complementary"])
        error = (estimates["theta_est_deg"] - pitch_deg)[estimates.t >= SETTLING_S]
        rows.append((np.hypot(error.mean(), error.std()), error.mean(), error.std()))
    return np.array(rows)


def calibrate(log: Log, parameters: Parameters, count: int) -> list[Run]:
    """The same flight again and again, so that runs differ only by the table that each hands on."""
    runs = []
    for _ in range(count):
        estimates = fuse_some(log, parameters, ["complementary", "baselines", "offsets"])
        rows, values = estimates["offset_row"], estimates["offset_deg_s"]
        table = np.array([values[rows == row + 1][-1] for row in range(ROWS)])
        runs.append(Run(estimates, _true_pitch_deg(log), table))
        parameters = parameters.replace({"offsets.table": table})
    return runs


def run(chosen: Mapping[str, Any], progress: Callable[[float], None]) -> Report:
    parameters = Parameters({**chosen, "offsets.as_published": True})
    f_cut = parameters["complementary.f_cut"]
    listed = [*_LISTED_HZ, f_cut]
    cutoffs = np.unique([*listed, *np.geomspace(_LISTED_HZ[0], _LISTED_HZ[-1], 61).round(3)])
    log = flown("flapper", RUN_S)
    errors = sweep(log, cutoffs)
    progress(0.5)
    runs = calibrate(log, parameters, max(SHOWN_RUNS))
    progress(1.0)
    shown = {number: runs[number - 1] for number in SHOWN_RUNS}
    first = runs[0]
    filters = {"θ_acc": "theta_acc_deg", "θ_FIR": "theta_fir_deg", "θ_est": "theta_est_deg"}
    sections = [
        Section(
            "The error of θ_est against f_cut",
            ("f_cut\nHz", "RMS\n°", "mean\n°", "scatter\n°"),
            [
                (f"{cutoff:g}", *(f"{value:.2f}" for value in row))
                for cutoff, row in zip(cutoffs, errors, strict=True)
                if cutoff in listed
            ],
        ),
        Section(
            f"The FIR low-pass at {parameters['baselines.cutoff']:g} Hz, and θ_est at {f_cut:g} Hz",
            ("", "RMS error\n°", "lag\ns"),
            [
                (label, f"{first.rms(first.error(column)):.2f}", f"{first.lag_s(column):z.3f}")
                for label, column in filters.items()
            ],
        ),
        Section(
            f"The offset table, learning at {parameters['offsets.f_cut']:g} Hz over runs of {RUN_S:g} s",
            ("run", "θ_est RMS\n°", "θ_est* RMS\n°", "θ_est offset\n°", "θ_est* offset\n°"),
            [
                (
                    str(number),
                    *(
                        f"{one.rms(measure(column)):.2f}"
                        for measure in (one.error, one.offset)
                        for column in ("theta_est_deg", "theta_cal_deg")
                    ),
                )
                for number, one in shown.items()
            ],
        ),
    ]
    notes = [
        f"Errors count after the first {SETTLING_S:g} s. An offset is the RMS of the error's 1 s average. "
        f"A symmetric FIR of {FIR_TAPS} taps at 50 Hz must lag {FIR_TAPS // 2 * TAP_PERIOD_S:g} s.",
        "The robot is a stand-in. Its vibration and gyro offset were sized to put the best f_cut in the "
        "paper's range, so agreement there does not confirm the paper.",
    ]
    claims = _claims(float(cutoffs[errors[:, 0].argmin()]), shown)
    title = "Complementary pitch on a flapping-wing robot (Miyazaki, Higashi and Kimura)"
    return Report(title, sections, claims, notes, partial(_draw, cutoffs, errors, shown))


def _claims(best_hz: float, shown: Mapping[int, Run]) -> list[Claim]:
    first, (lowest, highest) = shown[1], PAPER_RANGE_HZ
    lag_s = first.lag_s("theta_est_deg")
    plain = first.rms(first.offset("theta_est_deg"))
    offsets = [plain, *(one.rms(one.offset("theta_cal_deg")) for one in shown.values())]
    steps = ("no table to run 1", "run 1 to run 2", "run 2 to run 7")
    return [
        Claim("Best f_cut", f"{lowest} to {highest} Hz", f"{best_hz:.2f} Hz", lowest <= best_hz <= highest),
        compare("Lag of the FIR", "0.1", first.lag_s("theta_fir_deg"), 0.5, " s"),
        Claim("Lag of θ_est", "almost none", f"{lag_s:z.3f} s", abs(lag_s) < TAP_PERIOD_S),
        *(
            Claim(f"Offset, {step}", "falls", f"{before:.2f}° to {after:.2f}°", after < 0.99 * before)
            for step, before, after in zip(steps, offsets[:-1], offsets[1:], strict=True)
        ),
    ]


def _draw(cutoffs: Array, errors: Array, shown: Mapping[int, Run], figure: "Figure") -> None:
    from matplotlib.ticker import LogLocator

    (swept, lagging), (offsets, table) = figure.subplots(2, 2)
    swept.loglog(cutoffs, errors[:, 0], color=drawing.BLUE, linewidth=2, label="RMS")
    swept.loglog(cutoffs, np.abs(errors[:, 1]), "--", color=drawing.ORANGE, label="mean")
    swept.loglog(cutoffs, errors[:, 2], ":", color=drawing.GREEN, label="scatter")
    swept.axvspan(*PAPER_RANGE_HZ, color=drawing.GREY, alpha=0.35, linewidth=0, label="the paper's range")
    swept.set(xlabel="f_cut (Hz)", ylabel="error of θ_est (°)")
    for axis in (swept.xaxis, swept.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
    drawing.legend_above(swept, "The f_cut sweep")

    first = shown[1]
    t = first.estimates.t
    rows = (t >= 8) & (t <= 11)
    for label, values, colour, width in (
        ("θ_acc", first.estimates["theta_acc_deg"], drawing.GREY, 0.8),
        ("true", first.pitch_deg, drawing.BLACK, 1.2),
        ("θ_FIR", first.estimates["theta_fir_deg"], drawing.ORANGE, 1.6),
        ("θ_est", first.estimates["theta_est_deg"], drawing.BLUE, 1.6),
    ):
        lagging.plot(t[rows], values[rows], color=colour, linewidth=width, label=label)
    lagging.set(xlabel="time (s)", ylabel="pitch (°)")
    drawing.legend_above(lagging, "The FIR baseline and the complementary filter")

    duties = np.sort(flapper.DUTIES)
    rows = t >= SETTLING_S
    offsets.plot(t[rows], first.offset("theta_est_deg")[rows], color=drawing.BLUE, label="θ_est")
    table.plot(duties, _TRUE_TABLE_DEG_S, color=drawing.BLACK, label="true offset")
    colours = (drawing.RED, drawing.PINK, drawing.GREEN)
    for (number, one), colour, marker in zip(shown.items(), colours, "os^", strict=True):
        offsets.plot(t[rows], one.offset("theta_cal_deg")[rows], color=colour, label=f"θ_est*, run {number}")
        table.plot(duties, one.table_deg_s, marker, color=colour, label=f"after run {number}")
    offsets.set(xlabel="time (s)", ylabel="error, averaged over 1 s (°)")
    drawing.legend_above(offsets, "The pitch offset, as the duty steps every 6 s")
    table.set(xlabel="duty ratio", ylabel="gyro offset (°/s)", xlim=(0, 1))
    drawing.legend_above(table, "The learned table")
