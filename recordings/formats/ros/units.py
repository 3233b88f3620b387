"""The units of a bag's sensors. ROS asks for rad/s, m/s² and tesla, but not every driver obeys."""

import numpy as np

from drivers.options import ReadOptions
from drivers.text.meaning.sizes import other_unit
from drivers.text.units import QUANTITY_OF, Unit, named_unit, parse_units
from fusion.findings import Findings, Kind
from fusion.log import Log
from fusion.samples import Array, Table
from recordings.formats.unused_options import refuse_unused

_MAVROS_FIELD = Unit("1e-4 µT, as mavros gives ArduPilot's", 1e-4)


def convert_units(log: Log, options: ReadOptions) -> None:
    """From the units that the user gives, or else from those that the readings' size shows."""
    given = parse_units(options.units) if options.units else {}
    unused = dict.fromkeys(given)
    for stream in ("imu", "mag"):
        if (table := log.streams.get(stream)) is None:
            continue
        values = table.values.copy()
        for first in range(0, len(table.columns), 3):
            columns, vector = table.columns[first : first + 3], values[:, first : first + 3]
            sensor = QUANTITY_OF[columns[0]]
            units = [given.get(column) or given.get(sensor) for column in columns]
            usual = Unit("", 1.0) if all(units) else _by_size(sensor, vector, log.findings)
            for axis, unit in enumerate(each or usual for each in units):
                vector[:, axis] = (vector[:, axis] - unit.zero) * unit.scale
            unused = {key: None for key in unused if key not in (sensor, *columns)}
        log.streams[stream] = Table(table.t, values, table.columns)
    if unused:
        refuse_unused(options, "units", f"this bag has no {' or '.join(unused)} to convert", log.findings)


def _by_size(sensor: str, vector: Array, findings: Findings) -> Unit:
    unit = named_unit({"gyro": "rad/s", "accel": "m/s2", "mag": "T"}[sensor], sensor)
    readings = vector[np.isfinite(vector).all(axis=1) & vector.any(axis=1)]
    if not len(readings):
        return unit
    low, size, high = np.quantile(np.linalg.norm(readings, axis=1), (0.25, 0.5, 0.75))
    found = unit
    # An acceleration that lacks gravity may also measure about 1, but not steadily.
    if sensor == "accel" and low > 0.8 and high < 1.25:
        found = named_unit("g", sensor)
    elif sensor == "mag" and (guess := other_unit(sensor, readings, whole_log=True)):
        found = guess.unit
    elif sensor == "mag" and 1.5e5 < size < 1.3e6:
        found = _MAVROS_FIELD
    elif sensor == "mag" and size > 0.01:
        findings.warn(
            Kind.UNITS,
            f"The field measures {size:.5g}, which fits no usual unit. Give one, as in --units mag=0.15uT.",
        )
    if found != unit:
        findings.assume(Kind.UNITS, f"{sensor} is read in {found.label}, since it measures about {size:.5g}.")
    return found
