"""Asking for the names of columns that have none, with those that the numbers suggest."""

import numpy as np

from drivers.options import ReadOptions
from drivers.text.meaning.physics import USUAL_STEP_S, filled, gyro_scale, steady_size
from drivers.text.meaning.sizes import accel_unit
from drivers.text.meaning.timing import rising_share
from fusion.errors import AmbiguousInputError
from fusion.samples import Array

_COLUMNS_TRIED = 32


def ask_for_columns(sample: Array, options: ReadOptions, live: bool) -> AmbiguousInputError:
    width = sample.shape[1]
    tried = min(width, _COLUMNS_TRIED)
    with np.errstate(all="ignore"):
        clocks = [index for index in range(tried) if rising_share(sample[:, index]) > 0.9]
        starts = [at for at in range(tried - 2) if not set(clocks) & {at, at + 1, at + 2}]
        stems = _find_imu({at: sample[:, at : at + 3] for at in starts})
    cure = {"columns": ""}
    numbered = [index for index in range(width) if not np.isnan(sample[:, index]).all()] or [0]
    timed = numbered[0] in clocks
    names = ["time" if timed and index == numbered[0] else "-" for index in range(width)]
    if stems:
        for stem, at in stems.items():
            names[at : at + 3] = [stem + axis for axis in "xyz"]
        cure["columns"] = ",".join(names)
        example = f"; the numbers suggest --columns {cure['columns']}"
    else:
        for index, name in zip(numbered[timed:], ("ax", "ay", "az", "gx", "gy", "gz"), strict=False):
            names[index] = name
        example = f", as in --columns {','.join(names).rstrip(',-')}"
    message = f"There are {width} columns, but no header. Name them in order (- skips one){example}."
    if "gravity_" in stems:
        message += " If they come from iOS, which has the opposite sign, add --units accel=-1g."
        cure["units"] = "accel=-1g"
    if not (live or options.rate or timed):
        message += " Give the sample rate with --rate HZ too, unless you name a time column."
        cure["rate"] = ""
        if clocks:
            message += f" Column {clocks[0] + 1} rises steadily; if it is the clock, name it time."
    return AmbiguousInputError(message).cured_by(**cure)


def _find_imu(triples: dict[int, Array]) -> dict[str, int]:
    """By the stem of their names, where the axes start that hold gravity and that explain its turning."""
    pairs = []
    for at, values in triples.items():
        accel = filled(values)
        if accel_unit(steady_size(accel, USUAL_STEP_S), accel):
            # No sensor keeps its length so well; a filter's estimate of gravity does.
            lengths = np.linalg.norm(accel, axis=1)
            measured = bool(lengths.std() > 5e-4 * lengths.mean())
            t = np.arange(len(values), dtype=float) * USUAL_STEP_S
            for gyro in {at - 3, at + 3}.intersection(triples):
                if scale := gyro_scale(t, triples[gyro], values):
                    pairs.append((measured, scale.share, at, gyro, float(lengths.mean())))
    if not pairs:
        return {}
    measured, _, at, gyro, size = max(pairs)
    beyond = 2 * at - gyro
    if not measured and beyond in triples:
        rest = filled(triples[beyond])
        if rest.any() and np.linalg.norm(rest, axis=1).mean() < 0.5 * size:
            return {"g": gyro, "gravity_": at, "linear_accel_": beyond}
    return {"a": at, "g": gyro}
