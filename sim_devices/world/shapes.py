"""Reflectors that are no points: each pair of antennas sees them in a way of its own."""

from typing import NamedTuple, Protocol

import numpy as np

from labcal.arrays import ComplexArray, FloatArray, phasor
from sim_devices.world.layouts import LIGHT_M_PER_S

_RINGS = 6


class Glint(NamedTuple):
    """The way to it from each TX and then each RX, and its path (tx, rx). `echo` may be (sample, tx, rx)."""

    toward_m: FloatArray
    path_m: FloatArray
    echo: complex | ComplexArray


class Shape(Protocol):
    def glint(self, tx_m: FloatArray, rx_m: FloatArray, frequencies_hz: FloatArray) -> Glint: ...


class Post(NamedTuple):
    """A tall upright cylinder about the vertical through (x, z)."""

    x_m: float
    z_m: float
    radius_m: float
    echo: complex

    def glint(self, tx_m: FloatArray, rx_m: FloatArray, frequencies_hz: FloatArray) -> Glint:
        """Each pair sees the spot that faces half-way between its antennas, at their mean height."""
        antennas_m = np.r_[tx_m, rx_m]
        from_axis_m = (antennas_m[:, 0] - self.x_m) + 1j * (antennas_m[:, 2] - self.z_m)
        out_m, back_m = from_axis_m[: len(tx_m), None], from_axis_m[len(tx_m) :]
        spot_m = self.radius_m * np.exp(1j * np.angle(out_m / np.abs(out_m) + back_m / np.abs(back_m)))
        level_m = np.abs(out_m - spot_m) + np.abs(back_m - spot_m)
        toward_m = np.c_[-from_axis_m.real, np.zeros(len(antennas_m)), -from_axis_m.imag]
        return Glint(toward_m, np.hypot(level_m, tx_m[:, 1, None] - rx_m[:, 1]), self.echo)


class Corner(NamedTuple):
    """A trihedral that faces the radar. Its aperture is a hexagon with the area of a square of `side_m`."""

    apex_m: FloatArray
    side_m: float
    echo: complex

    def glint(self, tx_m: FloatArray, rx_m: FloatArray, frequencies_hz: FloatArray) -> Glint:
        """A ray that enters at p from the axis leaves at -p. Straight back, the rays add up to `echo`."""
        level = np.cross((0, 1, 0), self.apex_m) / np.linalg.norm(self.apex_m[::2])
        upright = np.cross(self.apex_m, level) / np.linalg.norm(self.apex_m)
        mouth_m = self.side_m * _HEXAGON @ np.array([level, upright])
        # The origin comes last, as a TX and an RX in one place.
        toward_m = self.apex_m - np.r_[tx_m, rx_m, np.zeros((1, 3))]
        legs_m = np.linalg.norm(toward_m, axis=1)
        detours_m = np.linalg.norm(toward_m[:, None] + mouth_m, axis=-1) - legs_m[:, None]
        wavenumbers = 2 * np.pi * np.linspace(frequencies_hz[0], frequencies_hz[-1], 3) / LIGHT_M_PER_S
        rays = phasor(np.multiply.outer(wavenumbers, detours_m))
        beams = rays @ rays[..., ::-1].swapaxes(1, 2)
        beams = self.echo * beams[:, : len(tx_m), len(tx_m) : -1] / np.abs(beams[1, -1, -1])
        # The beam changes by a few percent along the chirp, so a parabola through three frequencies holds it.
        through = np.vander(np.linspace(-1, 1, len(frequencies_hz)), 3) @ np.linalg.inv(np.vander([-1, 0, 1]))
        echo = np.tensordot(through.astype(np.complex64), beams.astype(np.complex64), 1)
        return Glint(toward_m[:-1], np.add.outer(legs_m[: len(tx_m)], legs_m[len(tx_m) : -1]), echo)


def _hexagon() -> FloatArray:
    """Evenly spread points, (point, 2), that fill an area of 1. Reversed, each is its own opposite."""
    steps = range(-_RINGS, _RINGS + 1)
    cells = np.array([(a + b / 2, b * np.sqrt(3) / 2) for a in steps for b in steps if abs(a + b) <= _RINGS])
    return np.asarray(cells / np.sqrt(len(cells) * np.sqrt(3) / 2))


_HEXAGON = _hexagon()
