"""Rotations as whole arrays. Quaternions have shape (n, 4), w first, body to world. NaN rows stay NaN."""

from itertools import permutations, product

import numpy as np

from fusion.samples import Array

# Every way to swap and flip three axes. The first changes nothing.
ARRANGEMENTS = np.array(
    [
        np.eye(3)[list(order)] * np.array(signs)[:, None]
        for order in permutations(range(3))
        for signs in product((1, -1), repeat=3)
    ]
)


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


def from_angles(angles: Array) -> Array:
    """From roll, pitch and yaw in radians, shape (n, 3). Importing scipy takes longer than reading a log."""
    halves = 0.5 * angles.T
    (cos_roll, cos_pitch, cos_yaw), (sin_roll, sin_pitch, sin_yaw) = np.cos(halves), np.sin(halves)
    w, x, y, z = cos_pitch * cos_roll, cos_pitch * sin_roll, sin_pitch * cos_roll, -sin_pitch * sin_roll
    parts = cos_yaw * w - sin_yaw * z, cos_yaw * x - sin_yaw * y, cos_yaw * y + sin_yaw * x
    return np.array([*parts, cos_yaw * z + sin_yaw * w]).T


def products(first: Array, second: Array) -> Array:
    """Hamilton products. Either side may be a single quaternion."""
    (a, b, c, d), (e, f, g, h) = first.T, second.T
    parts = a * e - b * f - c * g - d * h, a * f + b * e + c * h - d * g, a * g - b * h + c * e + d * f
    return np.column_stack([*parts, a * h + b * g - c * f + d * e])


def from_upward(quaternions: Array) -> Array:
    """Attitudes of a body forward-left-up in a world east-north-up, as ours."""
    return products(np.array([1.0, 0.0, 0.0, 1.0]) / np.sqrt(2.0), quaternions * (1.0, 1.0, -1.0, -1.0))


def matrices(quaternions: Array) -> Array:
    """Shape (n, 3, 3)."""
    w, vector = quaternions[:, 0, None, None], quaternions[:, 1:]
    skew = np.cross(np.eye(3), vector[:, None, :])
    return np.asarray(np.eye(3) + 2.0 * (w * skew + skew @ skew))


def spell_axes(arrangement: Array) -> str:
    """As the `axes` option spells it."""
    return ",".join("-" * int(row.sum() < 0) + "xyz"[int(np.abs(row).argmax())] for row in arrangement)
