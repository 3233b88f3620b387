"""A source's health: what its reader found wrong with the sensors, and what the checks find."""

from collections.abc import Iterable
from dataclasses import replace

from drivers.text.meaning.axes import with_mag_turned
from fusion.findings import Finding, Findings, Kind, as_options

_OF_SENSORS = (Kind.AXES, Kind.SENSOR, Kind.SCALE, Kind.TIMING, Kind.UNITS)


def health(
    read: Iterable[Finding], examined: Iterable[Finding], axes: str | None, is_text: bool
) -> list[Finding]:
    """Faults first. Each cure keeps the `axes` that are in force, so it can be given in their place."""
    found = Findings(
        replace(each, kind=Kind.SCALE) if each.kind is Kind.UNITS else each
        for each in read
        if each.severity == "fault"
        and each.kind in _OF_SENSORS
        and (each.cure or each.kind in (Kind.SCALE, Kind.SENSOR))
    )
    # A sensor with the wrong unit disagrees with everything, and that is already said.
    misread = any(each.kind is Kind.SCALE and "units" in each.cure for each in found)
    for each in examined:
        cure = {name: value for name, value in each.cure.items() if value and (is_text or name != "rate")}
        if "axes" in cure:
            cure["axes"] = with_mag_turned(axes, cure["axes"])
        if not (misread and each.kind in (Kind.SCALE, Kind.GYRO_BIAS, Kind.VIBRATION)):
            found.add(replace(each, cure=cure))
    return sorted(found, key=lambda each: each.severity != "fault")


def with_cure(finding: Finding) -> str:
    """Its text, and its cure as options unless the text gives them."""
    options = as_options(finding.cure)
    return f"{finding.text} Cure: {options}" if options not in finding.text else finding.text
