"""The full attitude quaternion."""

from collections.abc import Mapping, Set
from typing import Any

from fusion.aligner import Block
from fusion.declarations import Parameter, Signal
from fusion.estimator import Estimator, absent
from fusion.samples import STREAM_COLUMNS, Array
from fusion.unaided import UnaidedAttitude


class Attitude(Estimator):
    name = "attitude"
    title = "Attitude"
    parameters = (
        Parameter(
            "attitude.tilt_time_constant",
            "Tilt τ",
            3.0,
            "How long VQF averages the accelerometer to find down.",
            unit="s",
            minimum=0.1,
            maximum=100.0,
            logarithmic=True,
        ),
        Parameter(
            "attitude.heading_time_constant",
            "Heading τ",
            9.0,
            "How slowly VQF follows the magnetometer.",
            unit="s",
            minimum=0.1,
            maximum=300.0,
            logarithmic=True,
        ),
    )
    outputs = tuple(Signal(f"att_q_{part}", f"attitude q {part}") for part in "wxyz")

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._unaided = UnaidedAttitude()

    def update(self, block: Block, upstream: Mapping[str, Array]) -> Array:
        return self._unaided.update(
            block,
            self.settings["attitude.tilt_time_constant"],
            self.settings["attitude.heading_time_constant"],
        )

    def lacks(self, columns: Set[str]) -> list[str]:
        return absent(columns, *STREAM_COLUMNS["imu"])

    def remarks(self, columns: Set[str], *, whole: bool) -> list[str]:
        if absent(columns, *STREAM_COLUMNS["mag"]):
            return ["With no magnetometer, yaw counts from the heading at the start."]
        return []
