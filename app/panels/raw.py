"""The samples as they arrive, and any extra channels."""

from app.kit.panel import Frame
from app.kit.theme import free_shade
from app.panels.base.plot_panel import PlotPanel
from app.plots.plot import PlotSpec, Trace
from app.session.derived import inputs_of
from fusion.samples import STREAMS, Quantity

_EXTRAS_SHOWN_AT_FIRST = 4


def _spec(quantity: Quantity, on_request: bool) -> PlotSpec:
    traces = tuple(Trace(signal.name, signal.name) for signal in quantity.signals)
    unit = quantity.signals[0].unit
    return PlotSpec(quantity.name, quantity.title, unit, traces, on_request, least_range=0.1)


class RawPanel(PlotPanel):
    name = "raw"
    title = "Raw signals"
    specs = tuple(
        _spec(quantity, on_request=name != "imu")
        for name, stream in STREAMS.items()
        if not stream.truth
        for quantity in stream.quantities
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
