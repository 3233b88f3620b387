"""All-attitude Euler angles, with the traditional ones for contrast."""

from app.window.plot import PlotSpec, Trace
from app.window.plot_panel import PlotPanel


class EulerPanel(PlotPanel):
    name = "euler"
    title = "Euler angles"
    estimators = ("euler", "attitude")
    streams = ("imu", "mag", "velocity")
    specs = (
        PlotSpec(
            "angles",
            "angles",
            "°",
            (
                Trace("traditional_roll_deg", "traditional roll", on_request=True),
                Trace("traditional_pitch_deg", "traditional pitch"),
                Trace("traditional_yaw_deg", "traditional yaw", on_request=True),
                Trace("onboard_roll_deg", "onboard roll", on_request=True, stands_in_for="ref_roll_deg"),
                Trace("onboard_pitch_deg", "onboard pitch", on_request=True, stands_in_for="ref_pitch_deg"),
                Trace("onboard_yaw_deg", "onboard yaw", on_request=True, stands_in_for="ref_yaw_deg"),
                Trace("roll_deg", "roll"),
                Trace("ref_roll_deg", "true roll"),
                Trace("pitch_deg", "pitch"),
                Trace("ref_pitch_deg", "true pitch"),
                Trace("yaw_deg", "yaw"),
                Trace("ref_yaw_deg", "true yaw"),
            ),
            stretch=4,
        ),
        PlotSpec(
            "uncertainty",
            "tilt uncertainty",
            "°",
            (Trace("att_sigma_deg"),),
            on_request=True,
            least_range=0.2,
        ),
        PlotSpec(
            "bias",
            "gyro bias",
            "°/s",
            tuple(Trace(f"att_bias_{axis}_deg_s") for axis in "xyz"),
            on_request=True,
            least_range=0.1,
        ),
    )
