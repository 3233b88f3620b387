"""The user's own filters, beside our attitude and the reference."""

from app.kit.panel import Frame
from app.kit.theme import own_shade
from app.panels.base.plot_panel import PlotPanel
from app.plots.plot import PlotSpec, Trace
from fusion.pipeline.registry import Registry

# What follows `ref_` and `onboard_` in the name of each ordinary Euler angle.
_ANGLES = {"pitch": "theta", "roll": "phi", "yaw": "yaw"}


class FiltersPanel(PlotPanel):
    name = "filters"
    title = "Your filters"
    streams = ("imu", "mag")

    @classmethod
    def shows(cls, group: str, registry: Registry) -> bool:
        return group in registry.filters

    def estimators_shown(self) -> tuple[str, ...]:
        own = self.context.session.registry.filters
        return ("prefilter", *own) if own else ()

    def specs_for(self, frame: Frame) -> tuple[PlotSpec, ...]:
        specs = []
        for angle, theirs in _ANGLES.items():
            if own := self.filter_traces(angle):
                truth, shade = f"ref_{theirs}_deg", own_shade(self.context.session.signals[f"{angle}_deg"])
                others = (
                    Trace(f"onboard_{theirs}_deg", f"onboard {angle}", on_request=True, stands_in_for=truth),
                    Trace(f"traditional_{angle}_deg", f"Gyrodeck's {angle}", shade=shade),
                    Trace(truth, f"true {angle}"),
                )
                specs.append(PlotSpec(angle, angle, "°", (*others, *own), on_request=angle == "yaw"))
        return tuple(specs)

    def remarks_at(self, frame: Frame) -> list[str]:
        watched = self.context.session.filters.watched.values()
        return [each.problem for each in watched if each.problem]

    def why_empty(self) -> str:
        return "Tune > Add filter runs your own Python or C filter here, or Madgwick's or Mahony's."
