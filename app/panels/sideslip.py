"""Measured sideslip against the compensated one, and the wind behind the compensation."""

from app.panels.base.plot_panel import PlotPanel
from app.plots.plot import PlotSpec, Trace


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
                Trace("beta_m_deg", "β_m"),
                Trace("beta_a_deg", "A", on_request=True),
                Trace("beta_b1_deg", "B1", on_request=True),
                Trace("beta_b2_deg", "B2", on_request=True),
                Trace("beta_aligned_deg", "aligned", on_request=True),
                Trace("beta_fb_deg", "β_FB"),
                Trace("ref_beta", "truth"),
            ),
            stretch=3,
        ),
        PlotSpec(
            "alpha",
            "angle of attack",
            "°",
            (Trace("alpha", "α_m"), Trace("alpha_fb_deg", "α_FB")),
            on_request=True,
        ),
        PlotSpec(
            "wind",
            "wind",
            "m/s",
            (Trace("wind_n", "wind north"), Trace("wind_e", "east"), Trace("wind_d", "down")),
        ),
    )
