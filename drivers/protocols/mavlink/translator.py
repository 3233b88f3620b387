"""From one vehicle's messages to rows."""

import numpy as np
from numpy.typing import NDArray

from drivers.assembler import Rows
from drivers.autopilot import hover_view
from drivers.autopilot.flow_angles import COMPUTED_ANGLES, COMPUTED_ANGLES_CAVEAT
from drivers.options import ReadOptions
from drivers.protocols.mavlink.choice import QUANTITY, RANKS, Choice
from drivers.protocols.mavlink.definitions import ARDUPILOT, PX4, Id, Identity, id_table
from drivers.protocols.mavlink.gps import GpsVelocity
from drivers.protocols.mavlink.measurements import RANKS_PER_IMU, MeasurementReader
from drivers.protocols.mavlink.messages import Messages
from drivers.protocols.mavlink.named_values import NamedValues
from drivers.protocols.mavlink.quantities import CAVEATS, COLUMNS, QUANTITIES, SCALED_IMUS
from drivers.protocols.mavlink.status import Status
from drivers.protocols.mavlink.vehicle_clock import VehicleClock
from drivers.protocols.mavlink.wrapped_rates import WrappedRates
from drivers.tally import Tally
from fusion.findings import Kind
from fusion.samples import Array, Table

# ArduPilot scales RAW_IMU as it does SCALED_IMU, and stamps it a thousand times as finely.
_ARDUPILOT_IMUS = (Id.HIGHRES_IMU, Id.RAW_IMU, *SCALED_IMUS)
# PX4's other messages carry the compass uncalibrated, and in the sensor's own axes.
_ORDERS: dict[int, dict[str, tuple[Id, ...]]] = {
    ARDUPILOT: {"imu": _ARDUPILOT_IMUS, "mag": _ARDUPILOT_IMUS[1:]},
    PX4: {"mag": (Id.HIGHRES_IMU,)},
}
_HAS_16_BITS = id_table([Id.RAW_IMU, *SCALED_IMUS])
_ANGLES = slice(COLUMNS.index("alpha"), COLUMNS.index("beta") + 1)
_IMU, _ONBOARD = slice(6), slice(COLUMNS.index("q_w"), COLUMNS.index("q_z") + 1)


class MessageTranslator:
    """`opening` is the vehicle's first few messages, which `translate` must then be given too."""

    def __init__(self, opening: Messages, identity: Identity, options: ReadOptions, findings: Tally) -> None:
        self._status = Status(identity, options.velocity == "gps", findings)
        self._identity, self._imu, self._findings = identity, options.imu, findings
        self._order = {name: quantity.messages for name, quantity in QUANTITIES.items()}
        self._order |= _ORDERS.get(identity.autopilot, {})
        self._gps = GpsVelocity() if options.velocity == "gps" else None
        if self._gps:
            self._order["velocity"] = (Id.GPS_RAW_INT,)
        self._clock = VehicleClock(opening)
        if self._clock.from_1970:
            findings.assume(
                Kind.TIMING, "The IMU's time counts from 1970, and times from boot are moved to match."
            )
        self._first_received_s = float(opening.received_s[0])
        self._reader = MeasurementReader(self._order, options.imu)
        barred = [
            RANKS_PER_IMU if name == "imu" and options.imu is not None else RANKS for name in QUANTITIES
        ]
        self._choice = Choice([len(quantity.columns) for quantity in QUANTITIES.values()], barred)
        self._choice.expect(self._reader.read(opening).heads)
        self._named, self._rates, self._view = NamedValues(findings), WrappedRates(), hover_view.HoverView()
        # No other autopilot sends that message, so from any other sender it stands for a vane.
        computed = (
            dict(zip(("alpha", "beta"), COMPUTED_ANGLES, strict=True))
            if identity.autopilot == ARDUPILOT
            else {}
        )
        self._columns = tuple(computed.get(column, column) for column in COLUMNS)
        self._instance: int | None = None
        self._latest_imu = np.full(6, np.nan)
        self._new_modes: list[tuple[int, str]] = []

    @property
    def imus(self) -> list[int]:
        """The instances heard."""
        return list(np.flatnonzero(self._reader.imus_heard).tolist())

    def translate(self, messages: Messages, *, final: bool = False) -> list[Rows]:
        messages = self._status.admit(messages, final=final)
        if not messages.size:
            return []
        times, useless = self._clock.place(messages)
        measurements = self._reader.read(messages)
        if self._gps:
            measurements = self._gps.add_to(measurements, messages, times)
        measurements, new_modes = self._status.sift(messages, times, measurements)
        values, rows, news = self._choice.take(*measurements, times)
        for row, quantity, rank in sorted(news.tolist(), key=lambda measurement: measurement[QUANTITY]):
            self._note_source(list(QUANTITIES)[quantity], rank, float(times[row]))
        self._mend(values, messages.ids[rows], times[rows])
        values, rows, columns = self._with_named_values(values, rows, messages)
        if np.count_nonzero(useless):
            for message in dict.fromkeys(messages.ids[rows[useless[rows]]].tolist()):
                self._findings.warn(
                    Kind.TIMING,
                    f"{Id(message).name} has stamps that are zero or out of step with the other messages. "
                    "Those samples take the latest time.",
                )
        times, places, arrivals = times[rows], messages.places[rows], messages.received_s[rows]
        if np.count_nonzero(timeless := np.isnan(times)):
            self._findings.assume(
                Kind.TIMING, "Until a message carries a time, samples are timed by their arrival."
            )
            times[timeless] = arrivals[timeless] - self._first_received_s
        modes = self._place_modes(new_modes, rows, places)
        return [Rows(Table(times, values, columns), places, modes, arrivals)] if len(rows) else []

    def _mend(self, values: Array, ids: NDArray[np.int64], times: Array) -> None:
        if self._rates.undo(values, _HAS_16_BITS[ids]):
            self._findings.assume(
                Kind.SENSOR, "Gyro rates wrapped at the message's limit of 1877 °/s, and that was undone."
            )
        if self._identity.autopilot == ARDUPILOT:
            values[:, _ANGLES] = np.degrees(values[:, _ANGLES])  # As channels they have no other unit.
        if self._identity.firmware != "Plane":
            return
        imu_rows, rows = np.flatnonzero(~np.isnan(values[:, 0])), np.flatnonzero(ids == int(Id.ATTITUDE))
        imu = np.vstack([self._latest_imu, values[imu_rows, _IMU]])
        self._latest_imu, attitudes = imu[-1].copy(), values[rows, _ONBOARD]
        self._view.undo(times[rows], attitudes, imu[np.searchsorted(imu_rows, rows)])
        values[rows, _ONBOARD] = attitudes
        if self._view.was_seen:
            self._findings.assume(Kind.SOURCE, hover_view.EXPLANATION)

    def _with_named_values(
        self, values: Array, rows: NDArray[np.int64], messages: Messages
    ) -> tuple[Array, NDArray[np.int64], tuple[str, ...]]:
        named_rows, cells = self._named.read(messages)
        if not self._named.columns:
            return values, rows, self._columns
        both = np.union1d(rows, named_rows)
        wide = np.full((len(both), len(COLUMNS) + cells.shape[1]), np.nan)
        wide[both.searchsorted(rows), : len(COLUMNS)] = values
        wide[both.searchsorted(named_rows), len(COLUMNS) :] = cells
        return wide, both, (*self._columns, *self._named.columns)

    def _place_modes(
        self, new_modes: list[tuple[int, str]], rows: NDArray[np.int64], places: NDArray[np.int64]
    ) -> tuple[tuple[int, str], ...]:
        """A heartbeat has no time, so its mode begins with the next sample."""
        if not new_modes and not self._new_modes:
            return ()
        by_index = {int(rows.searchsorted(row)): name for row, name in [*self._new_modes, *new_modes]}
        self._new_modes = [(0, by_index.pop(len(rows)))] if len(rows) in by_index else []
        return tuple((int(places[index]), name) for index, name in by_index.items())

    def _note_source(self, name: str, rank: int, time_s: float) -> None:
        place, index = divmod(rank, RANKS_PER_IMU)
        instance = place - 1 if place else self._imu
        if name == "imu" and instance is not None and not self._follow_imu(instance, time_s):
            return
        message = self._order[name][index]
        source = f"{message.name} (instance {instance})" if name in ("imu", "mag") else message.name
        sentence = f"{QUANTITIES[name].label} comes from {source}. {CAVEATS.get((name, message), '')}"
        if (name, message, self._identity.autopilot) == ("imu", Id.HIGHRES_IMU, PX4):
            sentence += "PX4 has already taken its bias estimates out of it."
        if (name, message, self._identity.autopilot) == ("onboard", Id.ATTITUDE, ARDUPILOT):
            sentence += "It includes ArduPilot's trims, so it may be tilted from the IMU's axes."
        if (name, self._identity.autopilot) == ("angles", ARDUPILOT):
            sentence += COMPUTED_ANGLES_CAVEAT
        self._findings.assume(Kind.SOURCE, sentence.strip())

    def _follow_imu(self, instance: int, time_s: float) -> bool:
        """Whether an instance that is news is read from here on. One that the user chose is never left."""
        former, allowed = self._instance, self._imu in (None, instance)
        if former is not None and (instance > former or not allowed):
            outcome = "is read from there on" if allowed else "goes on"
            self._findings.warn(
                Kind.SENSOR,
                f"IMU {former} had stopped by {time_s:.1f} s, and IMU {instance} {outcome}. "
                f"To read that one throughout, use --imu {instance}.",
                cure={"imu": str(instance)},
            )
        if allowed:
            self._instance = instance
        return allowed
