"""The one forward model: where an echo travels, and what a board makes of it.

Every method, `apply` and the processing take their paths from here. Equation numbers are those of
Guerzoni et al., "Novel Movement-Based Methods for the Calibration of Colocated MIMO Radars".
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from labcal.arrays import FloatArray

ALONG_RAIL = np.array([1.0, 0.0, 0.0])
# Feed lines and IF filters make real boards read about this much too far.
TYPICAL_COMMON_BIAS_M = 0.065
# A room's echoes are used from here on. A nearer object is seen too differently by the antennas.
NEAREST_ECHO_M = 1.5
# A detour taken out before the direction is known is that at this sine squared, about half-way out.
MEAN_SINE_SQUARED = 0.35
NEPERS_PER_DB = math.log(10) / 20
_LEAST_DEPTH_M = 1e-3


def place_target(range_m: float, sine: ArrayLike, height_m: float = 0.0) -> FloatArray:
    """(88) in Cartesian form, (*sine, 3); `sine` is x / range."""
    x_m = range_m * np.asarray(sine, float)
    z_m = np.sqrt(np.maximum(range_m**2 - x_m**2 - height_m**2, _LEAST_DEPTH_M**2))
    return np.stack([x_m, np.full_like(x_m, height_m), z_m], axis=-1)


def on_rail(antennas_m: FloatArray, positions_m: ArrayLike, roll_rad: float = 0.0) -> FloatArray:
    """The antennas at each rail position, (*positions, antenna, 3). They are at p + q', not p - q'.

    `roll_rad` turns the radar about its boresight, from +x toward +y.
    """
    cos, sin = math.cos(roll_rad), math.sin(roll_rad)
    rolled_m = antennas_m @ np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
    return np.asarray(rolled_m + np.multiply.outer(positions_m, ALONG_RAIL)[..., None, :])


def legs_m(antennas_m: FloatArray, points_m: ArrayLike) -> FloatArray:
    """One-way distances from (..., antenna, 3) to (..., 3), as (..., antenna)."""
    return np.asarray(np.linalg.norm(np.asarray(points_m, float)[..., None, :] - antennas_m, axis=-1))


def two_way_paths_m(tx_m: FloatArray, rx_m: FloatArray, points_m: ArrayLike) -> FloatArray:
    """(70)-(74): each TX's leg plus each RX's, (..., tx, rx)."""
    return np.asarray(legs_m(tx_m, points_m)[..., :, None] + legs_m(rx_m, points_m)[..., None, :])


class TargetShape(NamedTuple):
    """A sphere, which may be a point; or a tall upright post."""

    radius_m: float = 0.0
    is_post: bool = False


def glint_paths_m(tx_m: FloatArray, rx_m: FloatArray, face_m: FloatArray, shape: TargetShape) -> FloatArray:
    """Two-way paths by the mirror point of a round target, (..., tx, rx).

    `face_m` is its point nearest the origin. The mirror point faces half-way between the two antennas,
    and on a post it lies at their mean height, so that path = sqrt(level path^2 + height difference^2).
    """
    if shape == TargetShape():
        return two_way_paths_m(tx_m, rx_m, face_m)
    seen = np.array([1.0, float(not shape.is_post), 1.0])
    centre_m = face_m * seen * (1 + shape.radius_m / np.linalg.norm(face_m * seen))
    out_m, back_m = tx_m[..., :, None, :] * seen - centre_m, rx_m[..., None, :, :] * seen - centre_m
    normal = _unit(_unit(out_m) + _unit(back_m))
    path_m = sum(np.linalg.norm(side_m - shape.radius_m * normal, axis=-1) for side_m in (out_m, back_m))
    return np.asarray(np.hypot(path_m, shape.is_post * (tx_m[..., :, None, 1] - rx_m[..., None, :, 1])))


def _unit(vectors: FloatArray) -> FloatArray:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def plane_wave_path_m(across_m: FloatArray, sines: FloatArray) -> FloatArray:
    """A far echo's two-way path to one antenna at x, less that to the origin: -2 x sin, (*sine, *x)."""
    return np.asarray(-2 * np.multiply.outer(sines, across_m))


def detour_m(across_m: FloatArray, sine_squared: FloatArray, range_m: FloatArray) -> FloatArray:
    """A TX-RX pair's path less its midpoint's, (d^2 - (d.u)^2) / 4R, for antennas d apart along x."""
    return np.asarray(across_m**2 * (1 - sine_squared) / (4 * range_m))
