"""What makes the estimates untrustworthy right now: a stale stream, or a saturated gyro."""

import numpy as np

from app.session.session import Session
from app.session.signals import SATURATION
from fusion.samples import STREAM_COLUMNS

# A flash of saturation has to stay up long enough to be read.
_LINGER_S = 5.0


def stream_alerts(session: Session, start_s: float, end_s: float) -> dict[str, str]:
    """A few words for each stream in trouble, by its name. In a log they cover the range in view."""
    health = session.source.link_health()
    streams = health.streams if health else {}
    alerts = {
        name: f"{name} is stale" for name, each in streams.items() if each.stale and name in STREAM_COLUMNS
    }
    if health and (span := session.history.span()):
        start_s, end_s = span[1] - _LINGER_S, span[1]
    times, axes = session.history.envelope(SATURATION.name, start_s, end_s, 8)
    axis = np.max(axes[(times >= start_s) & (times <= end_s) & (axes > 0)], initial=0)
    if axis and "imu" not in alerts:
        alerts["imu"] = f"gyro {'xyz'[int(axis) - 1]} saturated"
    return alerts
