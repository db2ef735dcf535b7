"""The one model of a point's echo on a flawless board: exp(j k (TX's leg + RX's leg - 2 range)).

The target's own delay, 2 range, is left out. A direction is a unit vector in the board's axes, whose x and y
are the sines of azimuth and elevation.
"""

import numpy as np
from numpy.typing import ArrayLike

from labcal.arrays import ComplexArray, FloatArray, phasor
from labcal.errors import InputError
from labcal.model.chirp import SPEED_OF_LIGHT_M_PER_S, Chirp
from labcal.model.geometry import AntennaArray


def directions_of(azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> FloatArray:
    """Unit vectors (*direction, 3), whose x and y are the two angles' sines. The angles are broadcast.

    A pair that is no direction, as x^2 + y^2 > 1, gives the one at that elevation in the board's plane.
    """
    for name, angle_deg in (("azimuth", azimuth_deg), ("elevation", elevation_deg)):
        if not np.all(np.abs(angle_deg) <= 90):
            raise InputError(f"Give the {name} in degrees, from -90 to 90.")
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    level = np.cos(elevation)
    across = np.clip(np.sin(azimuth), -level, level)
    return np.stack([across, np.sin(elevation), np.sqrt(level**2 - across**2)], axis=-1)


def direction_of_sines(sines: ArrayLike, up_sines: ArrayLike = 0.0) -> FloatArray:
    """Unit vectors (*direction, 3). The two sines are broadcast."""
    across, up = np.broadcast_arrays(sines, up_sines)
    return np.stack([across, up, np.sqrt(np.maximum(1 - across**2 - up**2, 0))], axis=-1)


def extra_legs_m(array: AntennaArray, directions: FloatArray, range_m: ArrayLike | None) -> list[FloatArray]:
    """For TX and RX, each antenna's distance to a target less the origin's, (antenna, direction).

    There is one range, or one for each direction. With none, or an infinite one, the wave is plane.
    """
    if range_m is None or np.isinf(range_m).all():
        return [-side_m @ directions.T for side_m in (array.tx_m, array.rx_m)]
    # |R d - p|^2 = R^2 - 2 R p.d + p^2
    ranges_m, antennas_m = np.ravel(range_m), np.concatenate([array.tx_m, array.rx_m])
    squares_m2 = (
        ranges_m * (ranges_m - 2 * antennas_m @ directions.T) + np.vecdot(antennas_m, antennas_m)[:, None]
    )
    extra_m = np.sqrt(squares_m2) - ranges_m
    return [extra_m[: len(array.tx_m)], extra_m[len(array.tx_m) :]]


def flawless_vectors(
    array: AntennaArray, directions: FloatArray, frequencies_hz: FloatArray, range_m: ArrayLike | None = None
) -> ComplexArray:
    """(tx, rx, direction, frequency)."""
    tx, rx = (
        phasor(np.multiply.outer(leg_m, 2 * np.pi * frequencies_hz / SPEED_OF_LIGHT_M_PER_S))
        for leg_m in extra_legs_m(array, directions, range_m)
    )
    return tx[:, None] * rx


def mid_chirp_vectors(
    array: AntennaArray, chirp: Chirp, directions: FloatArray, range_m: ArrayLike | None
) -> ComplexArray:
    """(direction, tx, rx)."""
    at_reference = flawless_vectors(array, directions, np.array([chirp.reference_frequency_hz]), range_m)
    return at_reference[..., 0].transpose(2, 0, 1)
