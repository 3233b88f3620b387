"""The samples as they arrive, and any extra channels."""

from app.kit.panel import Frame
from app.kit.theme import free_shade
from app.panels.base.plot_panel import PlotPanel
from app.plots.plot import PlotSpec, Trace
from app.session.derived import inputs_of
from app.session.signals import MEASURED

_EXTRAS_SHOWN_AT_FIRST = 4


def _spec(name: str, title: str, signals: str, on_request: bool = True) -> PlotSpec:
    traces = tuple(Trace(signal, signal) for signal in signals.split())
    return PlotSpec(name, title, MEASURED[traces[0].signal].unit, traces, on_request, least_range=0.1)


class RawPanel(PlotPanel):
    name = "raw"
    title = "Raw signals"
    specs = (
        _spec("gyro", "angular rate", "gyro_x gyro_y gyro_z", on_request=False),
        _spec("accel", "acceleration", "accel_x accel_y accel_z", on_request=False),
        _spec("mag", "magnetic field", "mag_x mag_y mag_z"),
        _spec("duty", "duty", "duty"),
        _spec("airspeed", "airspeed", "eas"),
        _spec("vanes", "flow angles", "alpha beta"),
        _spec("pressure", "pressure", "pressure"),
        _spec("temperature", "temperature", "temperature"),
        _spec("velocity", "velocity", "vel_n vel_e vel_d"),
        _spec("onboard", "quaternion", "q_w q_x q_y q_z"),
    )

    def specs_for(self, frame: Frame) -> tuple[PlotSpec, ...]:
        # A log's other fields are in the history only because the user has put them on some plot.
        fields = log.fields if (log := self.context.session.source.log) else {}
        shades: dict[str, int] = {}
        for name in frame.signals:
            if name not in self.context.session.signals and name not in fields and not inputs_of(name):
                shades[name] = free_shade(None, set(shades.values()))
        traces = tuple(
            Trace(name, on_request=index >= _EXTRAS_SHOWN_AT_FIRST, shade=shade)
            for index, (name, shade) in enumerate(shades.items())
        )
        return (*self.specs, PlotSpec("extra", "extras", "", traces, least_range=1e-3))
