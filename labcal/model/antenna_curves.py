"""What each antenna does over azimuth, or along the band, beyond its channels' constant errors."""

from dataclasses import dataclass

import numpy as np

from labcal.arrays import BoolArray, ComplexArray, FloatArray
from labcal.model.channels import antennas_of


@dataclass(frozen=True, eq=False)
class AntennaCurves:
    """Logarithms (nepers + j radians), (antenna, point), at the rising points of `axis`.

    A channel's factor is exp(its TX's curve + its RX's curve). Beyond the axis the end values hold.
    """

    axis: FloatArray
    tx: ComplexArray
    rx: ComplexArray

    def logs_at(self, points: FloatArray) -> ComplexArray:
        """(tx, rx, point)."""
        tx, rx = (
            np.array([np.interp(points, self.axis, curve) for curve in side]) for side in (self.tx, self.rx)
        )
        return np.asarray(tx[:, None] + rx)

    def at(self, points: FloatArray) -> ComplexArray:
        return np.exp(self.logs_at(points))

    @classmethod
    def split(cls, axis: FloatArray, logs: ComplexArray, live: BoolArray) -> "AntennaCurves":
        """The curves that best give these (live channel, point) logarithms. A dead antenna's is zero."""
        terms = np.linalg.pinv(antennas_of(live)) @ logs
        return cls(axis, terms[: len(live)], terms[len(live) :])
