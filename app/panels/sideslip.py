"""Measured sideslip against the compensated one, and the wind behind the compensation."""

import math

from app.kit.panel import Frame
from app.panels.base.plot_panel import PlotPanel
from app.plots.plot import PlotSpec, Trace
from drivers.autopilot import COMPUTED_ANGLES

_COMPUTED_ALPHA, _COMPUTED_BETA = COMPUTED_ANGLES


class SideslipPanel(PlotPanel):
    name = "sideslip"
    title = "Sideslip and wind"
    estimators = ("sideslip",)
    streams = ("imu", "air", "velocity", "onboard")
    specs = (
        PlotSpec(
            "beta",
            "sideslip",
            "°",
            (
                Trace("beta_m_deg", "β_m", strays=True),
                Trace("beta_a_deg", "A", on_request=True),
                Trace("beta_b1_deg", "B1", on_request=True),
                Trace("beta_b2_deg", "B2", on_request=True),
                Trace("beta_aligned_deg", "aligned", on_request=True),
                Trace(_COMPUTED_BETA, "autopilot's (computed)", on_request=True),
                Trace("beta_fb_deg", "β_FB"),
                Trace("ref_beta", "truth"),
            ),
            stretch=3,
        ),
        PlotSpec(
            "alpha",
            "angle of attack",
            "°",
            (
                Trace("alpha", "α_m"),
                Trace(_COMPUTED_ALPHA, "autopilot's (computed)"),
                Trace("alpha_fb_deg", "α_FB"),
            ),
            on_request=True,
        ),
        PlotSpec("uncertainty", "β uncertainty", "°", (Trace("beta_sigma_deg"),), on_request=True),
        PlotSpec("latency", "latency", "s", (Trace("air_latency_s"),), on_request=True, least_range=0.05),
        PlotSpec(
            "wind",
            "wind",
            "m/s",
            (
                Trace("wind_n", "wind north"),
                Trace("wind_e", "east"),
                Trace("wind_d", "down"),
                Trace("wind_speed", "speed"),
            ),
        ),
        PlotSpec(
            "wind_from", "wind direction", "°", (Trace("wind_from_deg"),), on_request=True, least_range=10.0
        ),
    )

    def remarks_at(self, frame: Frame) -> list[str]:
        history = self.context.session.history
        speed, from_deg = (history.value_at(name, frame.moment_s) for name in ("wind_speed", "wind_from_deg"))
        if math.isnan(speed) or history.is_outside("wind_speed", frame.moment_s):
            return []
        return [f"Here the wind is {speed:.1f} m/s from {round(from_deg) % 360:03d}°."]

    @classmethod
    def cannot_run(cls, frame: Frame) -> str:
        """A vane's own angle is still worth a plot."""
        return "" if "beta" in frame.signals else frame.reasons.get("sideslip", "")
