"""Running every check on a log."""

from collections.abc import Mapping

import numpy as np

from fusion.checks import clipping, frozen, gyro_bias, latency, magnetometer, scale, timing, vibration
from fusion.checks.examination import Examination
from fusion.findings import Finding
from fusion.pipeline import prefilter
from fusion.pipeline.batch import ordered_streams
from fusion.pipeline.parameters import Parameters
from fusion.samples import Table

FEWEST_ROWS = 20
# With wrong times or a wrong gyro scale, these would blame the other sensors.
_COMPARISONS = (scale.check, latency.check, gyro_bias.check, magnetometer.check, vibration.check)


def examine(samples: Mapping[str, Table], parameters: Parameters) -> list[Finding]:
    """Faults first. A cure holds parameters, or the reading options `rate` and `axes`, as for raw samples."""
    streams = ordered_streams(samples)
    if len(streams.get("imu", ())) < FEWEST_ROWS:
        return []
    with np.errstate(all="ignore"):
        examination = Examination(streams, Parameters.stored({**parameters, **prefilter.OFF}))
        for check in (timing.check, frozen.check, clipping.check):
            examination.found += check(examination)
        for check in _COMPARISONS if 0.0 < examination.period_s < 1.0 / timing.SLOWEST_TO_JUDGE_HZ else ():
            if not examination.has_fault(
                "rate", "sensor.gyro_scale", "attitude.velocity_latency", "attitude.aiding"
            ):
                examination.found += check(examination)
    return sorted(examination.found, key=lambda finding: finding.severity != "fault")
