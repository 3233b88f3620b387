"""Times for a file whose rows were sampled evenly, but stamped coarsely or as they arrived."""

import numpy as np

from fusion.findings import Findings, Kind
from fusion.gaps import even_rate_hz, true_gaps, uneven_share
from fusion.samples import Array, Samples, Table

_UNEVEN_SHARE = 0.2
_BURST_SHARE, _BURST_STEP = 0.6, 0.2  # So many of the steps are this short, beside their mean.
_JUDGED_ROWS = 20_000


def even_stamps(streams: Samples, rate_hz: float | None, findings: Findings) -> Samples:
    """Uneven stamps yield to a `rate_hz` that is given, and bursts are spread out even with none."""
    t = streams["imu"].t if "imu" in streams else np.empty(0)
    if len(t) < 20:
        return streams
    head = t[:_JUDGED_ROWS]
    steps_s, usual_hz = np.diff(head), even_rate_hz(head)
    if rate_hz and uneven_share(head) > _UNEVEN_SHARE:
        findings.assume(
            Kind.RATE, f"The stamps are uneven, so the rows are taken at {rate_hz:g} Hz, as given."
        )
        times = _counted(t, rate_hz)
    elif np.mean((steps_s > 0.0) & (steps_s * usual_hz < _BURST_STEP)) > _BURST_SHARE:
        findings.warn(
            Kind.TIMING,
            "The rows were stamped in bursts, as they arrived, so they are spread out at about "
            f"{usual_hz:g} Hz. Stamp them on the board, or give --rate {usual_hz:g}.",
            cure={"rate": f"{usual_hz:g}"},
        )
        times = _spread(t, usual_hz)
    else:
        return streams
    return {
        name: Table(_moved(table.t, t, times), table.values, table.columns) for name, table in streams.items()
    }


def _counted(t: Array, rate_hz: float) -> Array:
    steps_s = np.diff(t, prepend=t[0])
    return np.asarray(t[0] + np.arange(len(t)) / rate_hz + np.cumsum(steps_s * true_gaps(steps_s)))


def _spread(t: Array, rate_hz: float) -> Array:
    """Each burst's last row keeps its time, and the others lie before it."""
    rows = np.arange(len(t))
    lasts = np.flatnonzero(np.diff(t, append=np.inf) * rate_hz > 0.5)
    own = lasts[lasts.searchsorted(rows)]
    evenly = np.interp(
        rows, np.append(-1, lasts), np.append(t[lasts[0]] - (lasts[0] + 1) / rate_hz, t[lasts])
    )
    return np.asarray(np.maximum(evenly, t[own] - 2.0 * (own - rows) / rate_hz))


def _moved(t: Array, old: Array, new: Array) -> Array:
    """Samples that share a stamp are spread over the IMU's rows of that stamp."""
    first, end = old.searchsorted(t), old.searchsorted(t, "right")
    own_first, own_end = t.searchsorted(t), t.searchsorted(t, "right")
    shared = first + (np.arange(len(t)) - own_first) * (end - first) / (own_end - own_first)
    rows = np.where(end > first, shared, np.interp(t, old, np.arange(len(old))))
    beyond_s = t - np.clip(t, old[0], old[-1])
    return np.asarray(np.maximum.accumulate(np.interp(rows, np.arange(len(new)), new) + beyond_s))
