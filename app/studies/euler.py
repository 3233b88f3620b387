"""Wu, Chen, Hu and Wang's experiments, a noisy roll and a loop, and loops that miss the vertical."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from app.studies import drawing
from app.studies.measures import flown
from app.studies.report import Claim, Report, Section
from drivers.vehicles import tailsitter
from fusion.log import Log
from fusion.pipeline.batch import fuse_some
from fusion.pipeline.parameters import Parameters
from fusion.samples import Array, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ROLLING = "Roll at 3°/s, 1° of noise"
LOOP = "Loop"
TRADITIONAL, PUBLISHED, BANDED = "traditional", "all-attitude, as published", "all-attitude, with the band"
_ANGLES = ("roll", "pitch", "yaw")
_ROLLING_S = (1.0, 38.0)
_JUMP_DEG = 90.0


@dataclass(frozen=True)
class AngleRun:
    """One method's roll, pitch and yaw in degrees, and how far each triple is from the quaternion given."""

    angles: Table
    error_deg: Array

    @property
    def jumps(self) -> int:
        """Steps of any angle from one sample to the next. Passing ±180° is none."""
        steps = np.diff(np.unwrap(self.angles.values, period=360, axis=0), axis=0)
        return int((np.abs(steps) > _JUMP_DEG).any(axis=1).sum())

    def span_deg(self, angle: str) -> float:
        return float(np.ptp(np.unwrap(self.angles[angle], period=360)))


def track(log: Log, stream: str, times_s: tuple[float, float], band_deg: float) -> dict[str, AngleRun]:
    """Each method on one manoeuvre, from the quaternions of the `onboard` or `reference` stream."""
    from scipy.spatial.transform import Rotation

    streams = {name: log.streams[name].between(*times_s) for name in ("imu", stream)}
    given = Rotation.from_quat(streams[stream].values, scalar_first=True)
    source = "nav" if stream == "onboard" else stream
    tracks = {}
    for method, prefix, band in (
        (TRADITIONAL, "traditional_", 0),
        (PUBLISHED, "", 0),
        (BANDED, "", band_deg),
    ):
        parameters = Parameters(
            {"euler.source": source, "euler.vertical_band": band, "euler.as_published": True}
        )
        estimates = fuse_some(Log(streams), parameters, ["euler"])
        angles = np.column_stack([estimates[f"{prefix}{angle}_deg"] for angle in _ANGLES])
        rebuilt = Rotation.from_euler("ZYX", angles[:, ::-1], degrees=True)
        error_deg = np.degrees((rebuilt.inv() * given).magnitude())
        tracks[method] = AngleRun(Table(estimates.t - times_s[0], angles, _ANGLES), error_deg)
    return tracks


def manoeuvres(band_deg: float) -> dict[str, dict[str, AngleRun]]:
    log = flown("tailsitter", tailsitter.LAP_S)
    tracks = {ROLLING: track(log, "onboard", _ROLLING_S, band_deg)}
    for start_s, miss_deg in tailsitter.LOOPS:
        name = f"Loop that misses by {miss_deg:g}°" if miss_deg else LOOP
        tracks[name] = track(log, "reference", (start_s, start_s + tailsitter.LOOP_S), band_deg)
    return tracks


def run(chosen: Mapping[str, Any], progress: Callable[[float], None]) -> Report:
    band_deg = Parameters(chosen)["euler.vertical_band"]
    tracks = manoeuvres(band_deg)
    progress(1.0)
    headings = ("", "jumps", *(f"{angle} span\n°" for angle in _ANGLES), "worst attitude error\n°")
    sections = [
        Section(
            name,
            headings,
            [
                (
                    method,
                    str(one.jumps),
                    *(f"{one.span_deg(angle):.1f}" for angle in _ANGLES),
                    f"{one.error_deg.max():.2f}",
                )
                for method, one in methods.items()
            ],
        )
        for name, methods in tracks.items()
    ]
    notes = [
        f"A jump is a step of over {_JUMP_DEG:g}° between samples. The attitude error is the angle between "
        "the quaternion given and the one that the angles rebuild. The traditional form uses arctan, which "
        "folds a step of 180° in roll or yaw away and leaves the attitude wrong instead.",
        f"As published, roll is held only at exactly 90° of pitch. Our band holds it within {band_deg:g}° of "
        "that. The loops that miss the vertical are ours: the paper flies none.",
    ]
    title = "All-attitude Euler angles on a tail-sitter (Wu, Chen, Hu and Wang)"
    return Report(title, sections, _claims(tracks), notes, partial(_draw, tracks))


def _claims(tracks: Mapping[str, Mapping[str, AngleRun]]) -> list[Claim]:
    chatter, steady = tracks[ROLLING][TRADITIONAL].jumps, tracks[ROLLING][PUBLISHED].jumps
    highest = np.abs(tracks[LOOP][TRADITIONAL].angles["pitch"]).max()
    loop = tracks[LOOP][PUBLISHED]
    circle, swing = loop.span_deg("pitch"), max(loop.span_deg("roll"), loop.span_deg("yaw"))
    return [
        Claim("Roll, traditional", "chatters between ±90°", f"{chatter} jumps", chatter > 1),
        Claim("Roll, all-attitude", "no chatter", f"{steady} jumps", steady == 0),
        Claim("Loop, traditional pitch", "within ±90°", f"within ±{highest:.1f}°", bool(highest <= 90)),
        Claim("Loop, all-attitude pitch", "the full circle", f"spans {circle:.1f}°", abs(circle - 360) < 1),
        Claim("Loop, all-attitude roll and yaw", "barely move", f"span {swing:.1f}°", swing < 1),
    ]


def _draw(tracks: Mapping[str, Mapping[str, AngleRun]], figure: "Figure") -> None:
    names = (ROLLING, LOOP, list(tracks)[-1])
    grid = figure.subplots(3, len(names), sharex="col", sharey=True)
    for name, column in zip(names, grid.T, strict=True):
        for (method, one), axes in zip(tracks[name].items(), column, strict=True):
            for angle, colour in zip(_ANGLES, (drawing.RED, drawing.BLUE, drawing.GREEN), strict=True):
                values = one.angles[angle]
                wrapped = np.abs(np.diff(values, prepend=values[0])) > 270  # Draw no line from 180° to −180°.
                axes.plot(one.angles.t, np.where(wrapped, np.nan, values), color=colour, label=angle)
            axes.set(title=f"{name}\n{method}" if axes is column[0] else method)
            axes.set(yticks=range(-180, 181, 90), ylim=(-190, 190))
        column[-1].set_xlabel("time (s)")
    for axes in grid[:, 0]:
        axes.set_ylabel("angle (°)")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
