"""What each antenna does over azimuth, elevation and frequency together.

A direction is given by its two sines in the board's axes: u = x / range and v = y / range. These are
the sines of what labcal calls azimuth and elevation. An antenna's whole log response is

    patterns(u) + band(f) + detail(u, v, f) + nearness(range) * near_patterns(u)
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from labcal.arrays import ComplexArray, FloatArray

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
        return np.concatenate([self.tx, self.rx])

    def frequency_weights(self, frequencies_hz: ArrayLike) -> FloatArray:
        """(*frequency, node): Lagrange's weights of the table's frequencies."""
        nodes_hz, order = self.frequencies_hz, len(self.frequencies_hz) - 1
        middle_hz, span_hz = nodes_hz.mean(), max(np.ptp(nodes_hz), 1.0)
        wanted_hz = np.clip(frequencies_hz, nodes_hz[0], nodes_hz[-1])
        at_nodes, at_wanted = (
            np.power.outer((hz - middle_hz) / span_hz, np.arange(order + 1)) for hz in (nodes_hz, wanted_hz)
        )
        return np.asarray(at_wanted @ np.linalg.inv(at_nodes))

    def at_nodes(self, sines: ArrayLike, up_sines: ArrayLike) -> ComplexArray:
        """(TX then RX, *direction, node). The two sines are broadcast against each other."""
        sines, up_sines = np.broadcast_arrays(sines, up_sines)
        corners = (
            (across_weight * up_weight)[..., None] * self._table[:, column, row]
            for column, across_weight in neighbours(self.sines, sines)
            for row, up_weight in neighbours(self.up_sines, up_sines)
        )
        return np.asarray(sum(corners))

    def logs_at(self, sines: ArrayLike, up_sines: ArrayLike, frequencies_hz: ArrayLike) -> ComplexArray:
        """(tx, rx, *direction, *frequency)."""
        logs = np.tensordot(self.at_nodes(sines, up_sines), self.frequency_weights(frequencies_hz), (-1, -1))
        return np.asarray(logs[: len(self.tx), None] + logs[len(self.tx) :])


def neighbours(axis: FloatArray, points: FloatArray) -> list[tuple[FloatArray, FloatArray]]:
    """The index on each side of the points, with its weight."""
    place = np.interp(points, axis, np.arange(len(axis)))
    below = np.floor(place).astype(int)
    share = np.asarray(place - below)
    return [(below, np.asarray(1 - share)), (np.minimum(below + 1, len(axis) - 1), share)]
