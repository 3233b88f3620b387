"""The complementary filter's pitch, its two ingredients, and the offset table's correction."""

from dataclasses import replace

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QCheckBox

from app.kit.panel import Context, Frame
from app.kit.pictures import NOT_PICTURED
from app.kit.widgets import plain_tip
from app.panels.base.plot_panel import PlotPanel
from app.plots.plot import PlotSpec, Trace
from app.plots.plot_state import PlotState

_COMPENSATE = "complementary.compensate"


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
                Trace("theta_cal_deg", "θ_est*", strays=True),  # It is never compensated.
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

    def __init__(self, context: Context, plot_state: PlotState, key: str = "") -> None:
        super().__init__(context, plot_state, key)
        self.offer = QCheckBox("Compensate for the wing's turns")
        self.offer.setToolTip(plain_tip(context.session.registry.parameters[_COMPENSATE].help))
        self.offer.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.offer.clicked.connect(lambda is_on: context.set_parameters({_COMPENSATE: is_on}))
        self.offer.setProperty(NOT_PICTURED, True)
        self._column.addWidget(self.offer, alignment=Qt.AlignmentFlag.AlignLeft)
        self.offer.hide()

    def refresh(self, frame: Frame) -> None:
        super().refresh(frame)
        curve = self.plots["pitch"].curves.get("theta_est_deg") if "pitch" in self.plots else None
        is_on, is_faint = bool(frame.parameters[_COMPENSATE]), curve is not None and bool(curve.faint.any())
        self.offer.setChecked(is_on)
        self.offer.setVisible("wing_speed" in frame.signals and (is_on or is_faint))

    def specs_for(self, frame: Frame) -> tuple[PlotSpec, ...]:
        pitch, rate = self.specs
        return replace(pitch, traces=(*pitch.traces, *self.filter_traces("pitch"))), rate
