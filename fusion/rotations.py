"""Whole arrays of quaternions, shape (n, 4), w first, body to world. NaN rows stay NaN."""

import numpy as np

from fusion.samples import Array


def unit_quaternions(values: Array) -> Array:
    """Normalised, and NaN where the length is too far from 1 to be a rotation."""
    with np.errstate(all="ignore"):
        length = np.sqrt(np.einsum("ij,ij->i", values, values))
        return values / np.where((length > 0.5) & (length < 2.0), length, np.nan)[:, None]


def down_in_body(quaternions: Array) -> Array:
    """The world's down as a unit vector in body axes, shape (n, 3)."""
    w, x, y, z = quaternions.T
    return np.column_stack([2.0 * (x * z - w * y), 2.0 * (y * z + w * x), w * w - x * x - y * y + z * z])


def roll_and_pitch_deg(quaternions: Array) -> tuple[Array, Array]:
    """The usual angles: roll within ±180°, pitch within ±90°."""
    x, y, z = down_in_body(quaternions).T
    return np.degrees(np.arctan2(y, z)), np.degrees(np.arcsin(np.clip(-x, -1.0, 1.0)))
