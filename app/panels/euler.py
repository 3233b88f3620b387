"""All-attitude Euler angles, with the traditional ones for contrast, or a hovering tail-sitter's."""

from dataclasses import replace

import numpy as np

from app.kit.panel import Frame
from app.kit.theme import own_shade
from app.panels.base.plot_panel import PlotPanel
from app.plots.plot import PlotSpec, Trace
from app.session.expressions import PREFIX
from fusion.maths.series import wrapped

_SAME_ATTITUDE_DEG = 60.0
_UNWRAP = "unwrap"
_HOVER_SAMPLES = 64
# With these shares of the view in hover, the hover angles take the place of the heading, and then of all.
_SOME_HOVER, _ALL_HOVER = 0.1, 0.9


def _unwrapped(signal: str) -> str:
    return f"{PREFIX}unwrap({signal})"


def on_other_branch(ours: tuple[float, float], theirs: tuple[float, float]) -> bool:
    """Whether two pairs of roll and pitch, in degrees, agree only as (roll + 180°, 180° − pitch)."""
    gaps = wrapped(np.subtract(ours, (theirs[0] + 180.0, 180.0 - theirs[1])))
    return bool(np.abs(gaps).sum() < _SAME_ATTITUDE_DEG)


class EulerPanel(PlotPanel):
    name = "euler"
    title = "Euler angles"
    needs = "euler"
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
                Trace("onboard_roll_deg", "onboard roll", on_request=True, stands_in_for="ref_roll_deg"),
                Trace("onboard_pitch_deg", "onboard pitch", on_request=True, stands_in_for="ref_pitch_deg"),
                *(Trace(f"smooth_{angle}_deg") for angle in ("roll", "pitch")),
                Trace("roll_deg", "roll"),
                Trace("ref_roll_deg", "true roll"),
                Trace("pitch_deg", "pitch"),
                Trace("ref_pitch_deg", "true pitch"),
            ),
            stretch=4,
        ),
        PlotSpec(
            "heading",
            "heading",
            "°",
            (
                Trace("traditional_yaw_deg", "traditional yaw", on_request=True),
                Trace("onboard_yaw_deg", "onboard yaw", on_request=True, stands_in_for="ref_yaw_deg"),
                Trace("smooth_yaw_deg"),
                Trace("yaw_deg", "yaw"),
                Trace("ref_yaw_deg", "true yaw"),
            ),
        ),
        PlotSpec(
            "hover",
            "hover angles",
            "°",
            (Trace("hover_roll_deg"), Trace("hover_pitch_deg")),
            on_request=True,
            stretch=4,
        ),
        PlotSpec("hover_heading", "hover heading", "°", (Trace("hover_yaw_deg"),), on_request=True),
        PlotSpec(
            "uncertainty",
            "uncertainty",
            "°",
            (Trace("att_sigma_deg"), Trace("att_heading_sigma_deg")),
            on_request=True,
            least_range=0.2,
        ),
        PlotSpec("latency", "latency", "s", (Trace("att_latency_s"),), on_request=True, least_range=0.05),
        PlotSpec(
            "bias",
            "gyro bias",
            "°/s",
            tuple(Trace(f"att_bias_{axis}_deg_s") for axis in "xyz"),
            on_request=True,
            least_range=0.1,
        ),
    )

    switches = ((_UNWRAP, "Unwrap the heading"),)

    def specs_for(self, frame: Frame) -> tuple[PlotSpec, ...]:
        angles, heading, hover, hover_heading, *others = self.specs
        if self.switched.get(_UNWRAP):
            heading, hover_heading = self._unwrap(heading), self._unwrap(hover_heading)
        self.plot_state.also_wanted[self.key] = [
            trace.signal for trace in (*heading.traces, *hover_heading.traces)
        ]
        share = self._hover_share(frame)
        return (
            replace(angles, on_request=share >= _ALL_HOVER),
            replace(heading, on_request=share >= _SOME_HOVER),
            replace(hover, on_request=share < _SOME_HOVER),
            replace(hover_heading, on_request=share < _ALL_HOVER),
            *others,
        )

    def _unwrap(self, spec: PlotSpec) -> PlotSpec:
        ours = self.context.session.signals
        traces = [
            replace(
                trace,
                signal=_unwrapped(trace.signal),
                label=trace.label or ours[trace.signal].label,
                stands_in_for=trace.stands_in_for and _unwrapped(trace.stands_in_for),
                shade=own_shade(ours[trace.signal]),
            )
            for trace in spec.traces
        ]
        return replace(spec, traces=tuple(traces))

    def _hover_share(self, frame: Frame) -> float:
        if "euler_hovering" not in frame.signals:
            return 0.0
        x, y = self.context.session.history.envelope(
            "euler_hovering", frame.start_s, frame.end_s, _HOVER_SAMPLES
        )
        hovering = y[(x >= frame.start_s) & (x <= frame.end_s)] == 1.0
        return float(hovering.mean()) if len(hovering) else 0.0

    def remarks_at(self, frame: Frame) -> list[str]:
        history, plot = self.context.session.history, self.plots.get("angles")

        def angles(prefix: str) -> tuple[float, float]:
            roll, pitch = (
                history.value_at(f"{prefix}{name}_deg", frame.moment_s) for name in ("roll", "pitch")
            )
            return roll, pitch

        drawn = (
            [name for name, curve in plot.curves.items() if curve.extent and not plot.isHidden()]
            if plot
            else []
        )
        hover = self.plots.get("hover")
        legend = (
            ["The hover angles are zero with the nose straight up."] if hover and not hover.isHidden() else []
        )
        return legend + [
            f"The {label} angles are on the other branch here. The attitude is the same, but roll and yaw "
            "differ by 180°."
            for prefix, label in (("ref_", "true"), ("onboard_", "onboard"))
            if any(name.startswith(prefix) for name in drawn) and on_other_branch(angles(""), angles(prefix))
        ]
