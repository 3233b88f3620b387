"""The stand-in glider, flown with one of our sideslip estimates driving its rudder."""

import math
import os
import signal
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context, parent_process

import numpy as np

from drivers.vehicles import glider, winds
from drivers.vehicles.air import PROBE_LATENCY_S
from drivers.vehicles.motion import PITCH, ROLL, STEP_S, YAW, Moment, turned
from drivers.vehicles.sensors import AIR_RATE_HZ, NAVIGATION_RATE_HZ
from fusion.estimators.attitude.estimator import Attitude
from fusion.estimators.sideslip.estimator import Sideslip
from fusion.pipeline.parameters import Parameters
from fusion.pipeline.pipeline import Pipeline
from fusion.samples import STREAM_COLUMNS, Samples, Table
from fusion.tuning.bench import local_cores

CALM, CROSSWIND, GUST = "Calm", "Crosswind with shear and gusts", "Side gust of 3 m/s at 20 s"
WINDS: dict[str, Callable[[], winds.Wind]] = {
    CALM: lambda: winds.calm,
    CROSSWIND: winds.Crosswind,
    GUST: lambda: winds.discrete_gust,
}

_STEPS_A_TICK = round(1 / (AIR_RATE_HZ * STEP_S))
_TICKS_A_FIX = round(AIR_RATE_HZ / NAVIGATION_RATE_HZ)
_OUTPUTS = [output.name for output in Sideslip.outputs]
_MOST_WORKERS = 8  # Each must load numba, which costs as much as a flight.


@dataclass(frozen=True)
class LoopSetup:
    """`method` is a `sideslip.method`, or `true` or `measured` for β and β_m.

    `setting` is B1's time constant in seconds, and the cutoff in Hz of the other methods.
    """

    wind: str
    method: str
    setting: float | None = None
    latency_s: float = PROBE_LATENCY_S

    @property
    def label(self) -> str:
        if self.setting is None:
            return "true β" if self.method == "true" else "β_m"
        name = self.method if self.method == "aligned" else self.method.upper()
        return f"{name}, {self.setting:g} {'s' if self.method == 'b1' else 'Hz'}"

    def parameters(self) -> Parameters:
        if self.setting is None:
            return Parameters()
        name = "sideslip.time_constant" if self.method == "b1" else "sideslip.cutoff"
        return Parameters(
            {
                "sideslip.method": self.method,
                name: self.setting,
                "sideslip.latency": self.latency_s,
                "sideslip.find_latency": False,
            }
        )


def _disturbance(t: float) -> float:
    """The report's burst, and a smooth kick in place of its manoeuvre at 10 to 14 s (β near 0.3°).

    Without the kick, the airframe stays within the rudder's play in calm air, and cannot diverge.
    """
    kick = math.radians(5) * math.sin(math.pi * (t - 10) / 4) ** 2 if 10 <= t < 14 else 0.0
    return glider.burst(t) + kick


def _samples(moment: Moment, with_fix: bool) -> Samples:
    rows = {"imu": (*moment.gyro, *moment.accel), "air": moment.air}
    if with_fix:
        attitude = turned(*((axis, np.array([moment.angles[axis]])) for axis in (YAW, PITCH, ROLL)))
        rows |= {"velocity": moment.velocity, "onboard": tuple(attitude[:, 0])}
    t = np.array([moment.t])
    return {name: Table(t, np.array([row]), STREAM_COLUMNS[name]) for name, row in rows.items()}


def fly(case: LoopSetup, seconds: float = glider.DESCENT_S) -> Table:
    """The true β, β_FB and the rudder in degrees, at each of the report's control ticks."""
    model = glider.Glider(WINDS[case.wind]())
    pipeline = Pipeline(case.parameters()).fork(["sideslip"])
    # As in the report, the attitude is the navigation system's, so ours need not run.
    known = {"attitude": np.full((1, len(Attitude.outputs)), np.nan)}
    column = _OUTPUTS.index("beta_m_deg" if case.method == "measured" else "beta_fb_deg")
    rows, command = np.empty((round(seconds * AIR_RATE_HZ), 3)), 0.0
    for tick in range(len(rows)):
        moment = model.step(command + _disturbance(model.t))
        beta_deg = feedback_deg = math.degrees(moment.beta)
        if case.method != "true":
            fused = pipeline.update(_samples(moment, tick % _TICKS_A_FIX == 0), known=known)
            feedback_deg = float(fused.outputs["sideslip"][0, column])
        rows[tick] = beta_deg, feedback_deg, math.degrees(model.rudder.angle)
        command = glider.BETA_GAIN * math.radians(feedback_deg)
        for _ in range(_STEPS_A_TICK - 1):
            model.step(command + _disturbance(model.t))
    return Table(np.arange(len(rows)) / AIR_RATE_HZ, rows, ("beta", "feedback", "rudder"))


def _follow_the_parent() -> None:
    """Leave interrupts to it, and end with it even if it is killed."""

    def end_with_it() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_it, daemon=True).start()


def fly_all(cases: Sequence[LoopSetup], progress: Callable[[float], None]) -> dict[LoopSetup, Table]:
    """Every case, spread over the cores."""
    progress(0.0)
    fly(LoopSetup(CALM, "measured"), 0.1)  # Compile once here, and not in every worker.
    workers = min(local_cores(), _MOST_WORKERS, len(cases))
    pool = ProcessPoolExecutor(workers, get_context("spawn"), _follow_the_parent)
    flights = {}
    try:
        for case, flight in zip(cases, pool.map(fly, cases), strict=True):
            flights[case] = flight
            progress(len(flights) / len(cases))
    finally:
        pool.shutdown(cancel_futures=True)
    return flights
