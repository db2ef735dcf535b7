"""What each antenna does over azimuth, or along the band, beyond its channels' constant errors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from labcal.arrays import BoolArray, ComplexArray, FloatArray
from labcal.model.channels import antennas_of
from labcal.model.detail import blend, neighbours


@dataclass(frozen=True, eq=False)
class AntennaCurves:
    """Logarithms (nepers + j radians), (antenna, point), at the rising points of `axis`.

    A channel's factor is exp(its TX's curve + its RX's curve). Beyond the axis the end values hold.
    """

    axis: FloatArray
    tx: ComplexArray
    rx: ComplexArray

    @cached_property
    def _table(self) -> ComplexArray:
        return np.ascontiguousarray(np.concatenate([self.tx, self.rx]).T, complex)

    def antenna_logs(self, points: FloatArray) -> ComplexArray:
        """(point, TX then RX)."""
        return blend(self._table, *neighbours(self.axis, points))

    def logs_at(self, points: FloatArray) -> ComplexArray:
        """(tx, rx, point)."""
        tx, rx = np.split(self.antenna_logs(np.asarray(points)).T, [len(self.tx)])
        return np.asarray(tx[:, None] + rx)

    def at(self, points: FloatArray) -> ComplexArray:
        return np.exp(self.logs_at(points))

    @classmethod
    def split(cls, axis: FloatArray, logs: ComplexArray, live: BoolArray) -> "AntennaCurves":
        """The curves that best give these (live channel, point) logarithms. A dead antenna's is zero."""
        terms = np.linalg.pinv(antennas_of(live)) @ logs
        return cls(axis, terms[: len(live)], terms[len(live) :])
