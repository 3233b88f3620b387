"""Every panel, by the name that layouts use. A new panel is one module and one line here."""

from app.kit.panel import Panel
from app.panels.console import ConsolePanel
from app.panels.design import DesignPanel
from app.panels.euler import EulerPanel
from app.panels.events import EventsPanel
from app.panels.filters import FiltersPanel
from app.panels.fit import FitPanel
from app.panels.health import HealthPanel
from app.panels.horizon import HorizonPanel
from app.panels.link import LinkPanel
from app.panels.noise import NoisePanel
from app.panels.observer import ObserverPanel
from app.panels.offsets import OffsetsPanel
from app.panels.parameters import ParametersPanel
from app.panels.pitch import PitchPanel
from app.panels.raw import RawPanel
from app.panels.scores import ScoresPanel
from app.panels.setup import SetupPanel
from app.panels.sideslip import SideslipPanel
from app.panels.signals import SignalsPanel
from app.panels.sliders import SlidersPanel
from app.panels.spectrogram import SpectrogramPanel
from app.panels.spectrum import SpectrumPanel
from app.panels.vehicle import VehiclePanel
from app.panels.xy import XYPanel

_PANEL_TYPES: tuple[type[Panel], ...] = (
    PitchPanel,
    OffsetsPanel,
    ObserverPanel,
    EulerPanel,
    VehiclePanel,
    SideslipPanel,
    RawPanel,
    LinkPanel,
    SlidersPanel,
    ParametersPanel,
    SignalsPanel,
    ScoresPanel,
    SpectrumPanel,
    SpectrogramPanel,
    FitPanel,
    DesignPanel,
    SetupPanel,
    ConsolePanel,
    HealthPanel,
    NoisePanel,
    FiltersPanel,
    HorizonPanel,
    XYPanel,
    EventsPanel,
)
PANELS = {panel.name: panel for panel in _PANEL_TYPES}
