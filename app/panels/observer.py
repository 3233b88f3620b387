"""The observer's roll and pitch, and the gyro biases that it finds."""

from app.panels.base.plot_panel import PlotPanel
from app.plots.plot import PlotSpec, Trace


class ObserverPanel(PlotPanel):
    name = "observer"
    title = "Observer and gyro bias"
    needs = "observer"
    estimators = ("observer",)
    specs = (
        PlotSpec(
            "angles",
            "roll and pitch",
            "°",
            (
                Trace("onboard_phi_deg", "onboard roll", on_request=True, stands_in_for="ref_phi_deg"),
                Trace("onboard_theta_deg", "onboard pitch", on_request=True, stands_in_for="ref_theta_deg"),
                Trace("obs_roll_deg", "roll"),
                Trace("ref_phi_deg", "truth"),
                Trace("obs_pitch_deg", "pitch"),
                Trace("ref_theta_deg", "truth"),
            ),
            stretch=3,
        ),
        PlotSpec(
            "bias",
            "gyro bias",
            "°/s",
            (Trace("obs_bias_p_deg_s", "roll bias"), Trace("obs_bias_q_deg_s", "pitch bias")),
            least_range=0.1,
        ),
    )
