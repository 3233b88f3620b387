"""The complementary filter's pitch, its two ingredients, and the offset table's correction."""

from dataclasses import replace

from app.kit.panel import Frame
from app.panels.base.plot_panel import PlotPanel
from app.plots.plot import PlotSpec, Trace


class PitchPanel(PlotPanel):
    name = "pitch"
    title = "Complementary pitch"
    needs = "complementary"
    estimators = ("complementary", "offsets")
    streams = ("imu", "duty")
    specs = (
        PlotSpec(
            "pitch",
            "pitch",
            "°",
            (
                Trace("theta_acc_deg", "θ_acc", strays=True, noisy=True),
                Trace("theta_gyr_deg", "θ_gyr", strays=True),
                Trace("theta_fir_deg", "θ_FIR", on_request=True),
                Trace("onboard_theta_deg", "onboard", on_request=True, stands_in_for="ref_theta_deg"),
                Trace("theta_cal_deg", "θ_est*"),
                Trace("theta_est_deg", "θ_est"),
                Trace("ref_theta_deg", "truth"),
            ),
            stretch=4,
        ),
        PlotSpec(
            "rate",
            "pitch rate and offset",
            "°/s",
            (
                Trace("gyro_y", "gyro y", on_request=True),
                Trace("rate_average_deg_s", "average rate"),
                Trace("offset_deg_s", "offset"),
            ),
            on_request=True,
        ),
    )

    def specs_for(self, frame: Frame) -> tuple[PlotSpec, ...]:
        pitch, rate = self.specs
        return replace(pitch, traces=(*pitch.traces, *self.filter_traces("pitch"))), rate
