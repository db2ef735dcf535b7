"""What each antenna does over azimuth, elevation and frequency together.

A direction is given by its two sines in the board's axes: u = x / range and v = y / range. These are
the sines of what labcal calls azimuth and elevation. An antenna's whole log response is

    patterns(u) + band(f) + detail(u, v, f) + nearness(range) * near_patterns(u)
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from labcal.arrays import ComplexArray, FloatArray, IntArray

# The IF filters and the TX block's offset act as 1 / range. A calibration's tables are for this range.
REFERENCE_RANGE_M = 8.0


def nearness_per_m(range_m: ArrayLike) -> FloatArray:
    return np.asarray(1 / np.asarray(range_m, float) - 1 / REFERENCE_RANGE_M)


@dataclass(frozen=True, eq=False)
class PatternDetail:
    """Logarithms (nepers + j radians), (antenna, sine, up sine, frequency), on rising axes.

    Between directions they run straight, and between frequencies along the one polynomial through all.
    Beyond an axis the end values hold.
    """

    sines: FloatArray
    up_sines: FloatArray
    frequencies_hz: FloatArray
    tx: ComplexArray
    rx: ComplexArray

    @cached_property
    def _table(self) -> ComplexArray:
        """(sine x up sine, antenna, node), so that one direction's values lie together."""
        by_direction = np.moveaxis(np.concatenate([self.tx, self.rx]), 0, 2)
        return np.ascontiguousarray(by_direction.reshape(-1, *by_direction.shape[2:]), complex)

    def frequency_weights(self, frequencies_hz: ArrayLike) -> FloatArray:
        """(*frequency, node): Lagrange's weights of the table's frequencies."""
        wanted_hz = np.asarray(frequencies_hz, float)
        return _lagrange(self.frequencies_hz.astype(float).tobytes(), wanted_hz.tobytes()).reshape(
            *wanted_hz.shape, -1
        )

    def at_nodes(self, sines: ArrayLike, up_sines: ArrayLike) -> ComplexArray:
        """(TX then RX, *direction, node). The two sines are broadcast against each other."""
        sines, up_sines = np.broadcast_arrays(sines, up_sines)
        (columns, across), (rows, up) = (
            neighbours(self.sines, sines.ravel()),
            neighbours(self.up_sines, up_sines.ravel()),
        )
        corners = (columns[:, :, None] * len(self.up_sines) + rows[:, None]).reshape(-1, 4)
        logs = blend(self._table, corners, (across[:, :, None] * up[:, None]).reshape(-1, 4))
        return logs.swapaxes(0, 1).reshape(logs.shape[1], *sines.shape, logs.shape[2])

    def logs_at(self, sines: ArrayLike, up_sines: ArrayLike, frequencies_hz: ArrayLike) -> ComplexArray:
        """(tx, rx, *direction, *frequency)."""
        logs = np.tensordot(self.at_nodes(sines, up_sines), self.frequency_weights(frequencies_hz), (-1, -1))
        return np.asarray(logs[: len(self.tx), None] + logs[len(self.tx) :])


def neighbours(axis: FloatArray, points: FloatArray) -> tuple[IntArray, FloatArray]:
    """The index on each side of the points, and its weight; each (point, 2)."""
    place = np.interp(points, axis, np.arange(len(axis)))[:, None]
    sides = place.astype(int) + np.arange(2)
    return np.minimum(sides, len(axis) - 1), 1 - np.abs(sides - place)


def blend(table: ComplexArray, rows: IntArray, weights: FloatArray) -> ComplexArray:
    """For each point, the weighted sum of some rows of the table."""
    parts = table.reshape(len(table), -1).view(table.real.dtype)
    return np.asarray((weights[:, None] @ parts[rows]).view(table.dtype).reshape(len(rows), *table.shape[1:]))


@lru_cache(maxsize=16)
def _lagrange(nodes: bytes, wanted: bytes) -> FloatArray:
    nodes_hz = np.frombuffer(nodes)
    middle_hz, span_hz = nodes_hz.mean(), max(np.ptp(nodes_hz), 1.0)
    wanted_hz = np.clip(np.frombuffer(wanted), nodes_hz[0], nodes_hz[-1])
    at_nodes, at_wanted = (
        np.vander((hz - middle_hz) / span_hz, len(nodes_hz)) for hz in (nodes_hz, wanted_hz)
    )
    return np.asarray(at_wanted @ np.linalg.inv(at_nodes))
