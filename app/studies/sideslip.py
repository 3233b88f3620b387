"""NAL TR-1305's experiments: each sideslip method drives the rudder, in three winds."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from app.studies import drawing
from app.studies.measures import SETTLING_S, settled_rms
from app.studies.report import Claim, Report, Section, agreement, compare
from app.studies.rudder_loop import CALM, CROSSWIND, GUST, WINDS, LoopSetup, fly_all
from drivers.vehicles.air import BOOM_HZ, PROBE_LATENCY_S
from drivers.vehicles.glider import BETA_GAIN, RUDDER_LIMIT
from fusion.samples import Array, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SETTLES, RINGS, LIMIT_CYCLES, DIVERGES = "settles", "rings", "limit-cycles", "diverges"
_LAST_S = 10.0
_RINGING_DEG, _BURST_DEG, _DIVERGED_RATIO = 0.5, 5.0, 3.0

# What the report found. It rejects B1 in the crosswind for its error, which `_claims` compares.
PAPER = {
    LoopSetup(CALM, "true"): SETTLES,
    LoopSetup(CALM, "measured"): LIMIT_CYCLES,
    LoopSetup(CALM, "a", 4): RINGS,
    LoopSetup(CALM, "a", 2): SETTLES,
    LoopSetup(CALM, "a", 1): DIVERGES,
    **{LoopSetup(CALM, "b1", seconds): RINGS for seconds in (0.25, 0.5, 1)},
    **{LoopSetup(CALM, "b1", seconds): SETTLES for seconds in (2, 4)},
    LoopSetup(CALM, "b2", 4): RINGS,
    **{LoopSetup(CALM, "b2", cutoff_hz): SETTLES for cutoff_hz in (2, 1, 0.5, 0.25)},
    LoopSetup(CROSSWIND, "true"): SETTLES,
    **{
        LoopSetup(wind, method, cutoff_hz): SETTLES
        for wind in (CROSSWIND, GUST)
        for method, cutoff_hz in (("a", 2), ("b2", 2), ("b2", 1))
    },
}
# Flown in every wind, in the tables' order.
_METHODS = {"true": None, "measured": None, "a": 2, "b1": 2, "b2": 2, "aligned": 2}
_COLOURS = (drawing.BLACK, drawing.GREY, drawing.ORANGE, drawing.GREEN, drawing.BLUE, drawing.PINK)


def cases_for(chosen: Mapping[str, Any]) -> list[LoopSetup]:
    """The report's cases, each method in each wind, and the same at the user's own settings."""
    latency_s = chosen.get("sideslip.latency", PROBE_LATENCY_S)
    cases = set(PAPER)
    for method, usual in _METHODS.items():
        name = "sideslip.time_constant" if method == "b1" else "sideslip.cutoff"
        for setting in (usual, usual and chosen.get(name, usual)):
            late_s = latency_s if method == "aligned" else PROBE_LATENCY_S
            cases |= {LoopSetup(wind, method, setting, late_s) for wind in WINDS}

    def order(case: LoopSetup) -> tuple[int, int, float]:
        smoothing = (case.setting or 0) * (1 if case.method == "b1" else -1)
        return list(WINDS).index(case.wind), list(_METHODS).index(case.method), smoothing

    return sorted(cases, key=order)


def _last(flight: Table) -> Table:
    return flight.between(flight.t[-1] - _LAST_S, flight.t[-1])


def _peak(values: Array) -> float:
    return float(np.abs(values).max())


def _error(flight: Table) -> Array:
    return flight["feedback"] - flight["beta"]


def _rms_error(flight: Table) -> float:
    return settled_rms(flight.t, _error(flight))


def _worst_error(flight: Table) -> float:
    return _peak(_error(flight)[flight.t >= SETTLING_S])


def ringing_deg(flight: Table) -> float:
    """The amplitude of the rudder's strongest line within 1 Hz of the boom's, at the flight's end."""
    last = _last(flight)
    window = np.hanning(len(last))
    padded = 16 * len(last)
    lines = np.abs(np.fft.rfft(window * last["rudder"], padded)) * 2 / window.sum()
    return _peak(lines[np.abs(np.fft.rfftfreq(padded, last.t[1] - last.t[0]) - BOOM_HZ) <= 1])


def verdict(flight: Table, ideal: Table) -> str:
    """How a flight ends, beside the `ideal` one that the true β steers through the same wind."""
    if not _peak(_last(flight)["beta"]) <= _DIVERGED_RATIO * _peak(ideal["beta"]):
        return DIVERGES
    ringing = ringing_deg(flight)
    if ringing > _BURST_DEG:
        return LIMIT_CYCLES
    if _peak(_last(flight)["rudder"]) > 0.95 * np.degrees(RUDDER_LIMIT):  # Only the stops bound the sway.
        return DIVERGES
    return RINGS if ringing > _RINGING_DEG else SETTLES


def run(chosen: Mapping[str, Any], progress: Callable[[float], None]) -> Report:
    return report_on(fly_all(cases_for(chosen), progress))


def report_on(flights: Mapping[LoopSetup, Table]) -> Report:
    verdicts = {
        case: verdict(flight, flights[LoopSetup(case.wind, "true")]) for case, flight in flights.items()
    }
    headings = ("β_FB", "RMS error\n°", "worst error\n°", "peak β\n°", "last β\n°", "ringing\n°")
    sections = [
        Section(
            wind,
            (*headings, "ours", "paper", ""),
            [_row(case, flights[case], verdicts[case]) for case in flights if case.wind == wind],
        )
        for wind in WINDS
    ]
    latency_s = next(case.latency_s for case in flights if case.method == "aligned")
    notes = [
        f"Errors are β_FB less the true β, after the first {SETTLING_S:g} s. Last β is the peak of the last "
        f"{_LAST_S:g} s, and ringing the rudder's amplitude near {BOOM_HZ} Hz over that time. A flight "
        f"diverges if its last β is over {_DIVERGED_RATIO:g} times the peak with the true β fed back, or "
        "a slow sway drives the rudder to its stops. It "
        f"limit-cycles if it rings by over {_BURST_DEG:g}°, and rings if by over {_RINGING_DEG}°. "
        f"Aligned is our method, with a latency of {latency_s:.3f} s.",
        "The paper rejects B1 in the crosswind for its error, which the last table compares. "
        "The airframe is a stand-in, since the paper's is unpublished. It was chosen so that, with "
        f"rudder = {BETA_GAIN:g} β_FB, β_m limit-cycles and A diverges at 1 Hz. Those two agree by design, "
        "and a disagreement does not refute the paper.",
    ]
    title = "Sideslip driving the rudder of a stand-in glider (NAL TR-1305)"
    return Report(title, sections, _claims(flights, verdicts), notes, partial(_draw, flights))


def _row(case: LoopSetup, flight: Table, outcome: str) -> list[str]:
    numbers = (_peak(flight["beta"]), _peak(_last(flight)["beta"]), ringing_deg(flight))
    paper = (PAPER[case], agreement(PAPER[case] == outcome)) if case in PAPER else ("", "")
    errors = f"{_rms_error(flight):.3f}", f"{_worst_error(flight):.2f}"
    return [case.label, *errors, *(f"{number:.2f}" for number in numbers), outcome, *paper]


def _claims(flights: Mapping[LoopSetup, Table], verdicts: Mapping[LoopSetup, str]) -> list[Claim]:
    def larger(subject: str, measure: Callable[[Table], float], first: LoopSetup, second: LoopSetup) -> Claim:
        one, other = measure(flights[first]), measure(flights[second])
        subject = f"{subject} of {first.label} against {second.label}"
        return Claim(subject, "larger", f"{one:.2f}° against {other:.2f}°", one > other)

    def first_error(flight: Table) -> float:
        return _peak(_error(flight.between(20, 21)))

    def sway(flight: Table) -> float:
        return _peak(flight.between(25, 31)["beta"])

    same = sum(verdicts[case] == found for case, found in PAPER.items())
    lagged, crosswind = LoopSetup(CROSSWIND, "b1", 2), "Crosswind: RMS error"
    return [
        Claim("Outcomes above", f"{len(PAPER)} cases", f"{same} the same", same == len(PAPER)),
        larger("Calm: RMS error", _rms_error, LoopSetup(CALM, "a", 2), LoopSetup(CALM, "b2", 2)),
        compare(f"Crosswind: worst error of {lagged.label}", "1", _worst_error(flights[lagged]), 0.5, "°"),
        larger(crosswind, _rms_error, lagged, LoopSetup(CROSSWIND, "a", 2)),
        larger(crosswind, _rms_error, lagged, LoopSetup(CROSSWIND, "b2", 2)),
        larger(crosswind, _rms_error, LoopSetup(CROSSWIND, "b2", 1), LoopSetup(CROSSWIND, "b2", 2)),
        larger("Gust: error at 20 to 21 s", first_error, LoopSetup(GUST, "b2", 2), LoopSetup(GUST, "a", 2)),
        larger("Gust: β at 25 to 31 s", sway, LoopSetup(GUST, "a", 2), LoopSetup(GUST, "b2", 2)),
    ]


def _draw(flights: Mapping[LoopSetup, Table], figure: "Figure") -> None:
    figure.set_size_inches(12, 9)
    halves = figure.add_gridspec(2, 1, height_ratios=(1, 1.8))
    upper, lower = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    shaking, swaying, ranking = upper.subplots(1, 3)
    measured = flights[LoopSetup(CALM, "measured")].between(0, 12)
    for case, colour in (
        (LoopSetup(CALM, "measured"), drawing.GREY),
        (LoopSetup(CALM, "b2", 2), drawing.BLUE),
    ):
        rudder = flights[case]["rudder"][: len(measured)]
        shaking.plot(measured.t, rudder, color=colour, linewidth=0.7, label=case.label)
    shaking.set(xlabel="time (s)", ylabel="rudder (°)")
    drawing.legend_above(shaking, "Calm: the rudder after the burst")
    for cutoff_hz, colour in ((1, drawing.RED), (2, drawing.ORANGE), (4, drawing.SKY)):
        case = LoopSetup(CALM, "a", cutoff_hz)
        swaying.plot(flights[case].t, flights[case]["beta"], color=colour, label=case.label)
    swaying.set(xlabel="time (s)", ylabel="true β (°)")
    drawing.legend_above(swaying, "Calm: method A at three cutoffs")
    colours = dict(zip(_METHODS, _COLOURS, strict=True))
    calm = [case for case in flights if case.wind == CALM and case.method != "true"]
    errors = [_rms_error(flights[case]) for case in calm]
    ranking.barh([case.label for case in calm], errors, color=[colours[case.method] for case in calm])
    ranking.set(xscale="log", xlabel="RMS error of β_FB (°)", title="Calm: every case", xmargin=0.1)
    ranking.xaxis.set_major_formatter("{x:g}")
    ranking.tick_params(axis="y", labelsize=7)
    ranking.invert_yaxis()

    grid = lower.subplots(2, len(WINDS), sharex="col")
    for wind, times_s, (true, error) in zip(WINDS, ((9, 25), (32, 38), (19, 35)), grid.T, strict=True):
        for case, flight in flights.items():
            if case.wind == wind and case.method != "measured" and case.setting == _METHODS[case.method]:
                shown = flight.between(*times_s)
                true.plot(shown.t, shown["beta"], color=colours[case.method], label=case.label)
                error.plot(shown.t, _error(shown), color=colours[case.method])
        true.set(title=wind, ylabel="true β (°)")
        error.set(xlabel="time (s)", ylabel="β_FB less true β (°)")
    lower.legend(
        *grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5, title="Fed back"
    )
