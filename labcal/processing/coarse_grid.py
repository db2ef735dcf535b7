"""Back-projecting on fewer pixels than are asked for, and interpolating the rest.

With its carrier taken out, an aperture's image changes no faster than the aperture's size and the band allow.
So a piece of the aperture needs only some of the image's rows and columns.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import lapack, solve_triangular

from labcal.arrays import TINY, ComplexArray, FloatArray, IntArray, phasor
from labcal.model.chirp import SPEED_OF_LIGHT_M_PER_S, Chirp

# Lines are kept until the others follow from them to this share of their power.
_UNEXPLAINED, _OVERSAMPLING, _SPARE_LINES = 1e-5, 1.1, 7
# Hann's window leaves next to nothing outside this share of the band.
_WEIGHTY_SHARE = 0.8
_PROBES, _MOST_LINES = 7, 4096
_REGULAR_WITHIN_M = 1e-8


@dataclass(frozen=True, eq=False)
class Grid:
    """Some `lines` (rows, columns) of a regular grid. `steps_m` lead to the next row and column."""

    origin_m: FloatArray
    steps_m: FloatArray
    lines: tuple[IntArray, IntArray]

    @classmethod
    def of(cls, pixels_m: FloatArray) -> "Grid | None":
        """None unless the pixels are a regular grid of (row, column, 3)."""
        if pixels_m.ndim != 3 or not all(2 <= count <= _MOST_LINES for count in pixels_m.shape[:2]):
            return None
        origin_m, (n_rows, n_columns) = pixels_m[0, 0], pixels_m.shape[:2]
        steps_m = (pixels_m[[-1, 0], [0, -1]] - origin_m) / [[n_rows - 1], [n_columns - 1]]
        grid = cls(origin_m, steps_m, (np.arange(n_rows), np.arange(n_columns)))
        return grid if np.abs(grid.pixels_m - pixels_m).max() <= _REGULAR_WITHIN_M else None

    @property
    def pixels_m(self) -> FloatArray:
        return self._at(*self.lines)

    def _at(self, rows: FloatArray | IntArray, columns: FloatArray | IntArray) -> FloatArray:
        down_m, across_m = self.steps_m
        return np.asarray((self.origin_m + rows[:, None] * down_m)[:, None] + columns[:, None] * across_m)

    def carrier(self, tx_m: FloatArray, rx_m: FloatArray, wavenumber: float) -> ComplexArray:
        """exp(j k path), from a TX to each pixel and on to an RX."""
        down_m, across_m = (
            np.outer(lines, step_m) for lines, step_m in zip(self.lines, self.steps_m, strict=True)
        )

        def leg_m(antenna_m: FloatArray) -> FloatArray:
            start_m = self.origin_m - antenna_m + down_m
            squares = (start_m**2).sum(axis=1)[:, None] + (across_m**2).sum(axis=1) + 2 * start_m @ across_m.T
            return np.asarray(np.sqrt(np.abs(squares)))

        cycles = (leg_m(tx_m) + leg_m(rx_m)) * (wavenumber / (2 * np.pi))
        return phasor(2 * np.pi * (cycles - np.rint(cycles)))

    def half_turns(self, tx_boxes_m: FloatArray, rx_boxes_m: FloatArray, chirp: Chirp) -> list[FloatArray]:
        """For each axis, how often a pair's phase can turn by pi against its carrier, up to each line.

        Boxes are (stops, antennas, low and high, 3), one for each group of both. A carrier is their middles'.
        """
        probes = [np.linspace(lines.min(), lines.max(), _PROBES) for lines in self.lines]
        probes_m = self._at(*probes).reshape(-1, 3)
        edges_hz = chirp.reference_frequency_hz + np.array([-0.5, 0.5]) * _WEIGHTY_SHARE * chirp.bandwidth_hz
        edges = 2 * np.pi * edges_hz / SPEED_OF_LIGHT_M_PER_S

        def lengthening_m(from_m: FloatArray) -> FloatArray:
            apart_m = probes_m - from_m[..., None, :]
            return np.asarray(apart_m @ self.steps_m.T / (np.linalg.norm(apart_m, axis=-1)[..., None] + TINY))

        def extremes_rad(boxes_m: FloatArray) -> FloatArray:
            corners_m = boxes_m[:, :, list(product((0, 1), repeat=3)), range(3)]
            carrier_rad = chirp.wavenumber_rad_per_m * lengthening_m(boxes_m.mean(axis=2, keepdims=True))
            turns_rad = np.multiply.outer(edges, lengthening_m(corners_m)) - carrier_rad
            return np.array([turns_rad.min(axis=(2, 3)), turns_rad.max(axis=(2, 3))])

        fastest_rad = np.abs(extremes_rad(tx_boxes_m) + extremes_rad(rx_boxes_m)).max(axis=(0, 1, 2))
        by_probe = fastest_rad.reshape(_PROBES, _PROBES, 2) * _OVERSAMPLING / np.pi
        rates = by_probe[..., 0].max(axis=1), by_probe[..., 1].max(axis=0)
        return [
            np.cumsum(np.interp(np.arange(lines.max() + 1), places, rate))[lines]
            for lines, places, rate in zip(self.lines, probes, rates, strict=True)
        ]

    def thinned(self, half_turns: list[FloatArray]) -> tuple["Grid", tuple[ComplexArray, ComplexArray]]:
        """The lines that are needed, and each axis's (line here, line there) weights that restore all."""
        (rows, row_weights), (columns, column_weights) = map(_needed, half_turns)
        lines = self.lines[0][rows], self.lines[1][columns]
        return Grid(self.origin_m, self.steps_m, lines), (row_weights, column_weights)


def lines_needed(half_turns: FloatArray) -> float:
    """About as many as `thinned` will keep."""
    return float(min(np.ptp(half_turns) + _SPARE_LINES, len(half_turns)))


def _needed(half_turns: FloatArray) -> tuple[IntArray, ComplexArray]:
    """Band-limited values are correlated as a sinc. Pivoted Cholesky picks the least explained line next."""
    count = len(half_turns)
    if lines_needed(half_turns) == count:
        return np.arange(count), np.eye(count, dtype=np.complex64)
    correlation = np.sinc(np.subtract.outer(half_turns, half_turns))
    factor, order, rank, _ = lapack.dpstrf(correlation, tol=_UNEXPLAINED, lower=True)
    factor, order = np.tril(factor[:, :rank]), order - 1
    weights = np.empty((count, rank), np.complex64)
    weights[order] = solve_triangular(factor[:rank], factor.T, trans="T", lower=True).T
    rising = np.argsort(order[:rank])
    return order[rising], weights[:, rising]
