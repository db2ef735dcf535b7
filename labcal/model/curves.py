"""What each antenna does over azimuth, or along the band, beyond its channels' constant errors."""

from dataclasses import dataclass

import numpy as np

from labcal.arrays import BoolArray, ComplexArray, FloatArray

_RX_PER_CHIP = 4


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


def antennas_of(live: BoolArray) -> FloatArray:
    """(live channel, TX then RX): one where the channel uses that antenna."""
    tx, rx = np.nonzero(live)
    return np.hstack([np.eye(live.shape[0])[tx], np.eye(live.shape[1])[rx]])


def chips_of(live: BoolArray) -> FloatArray:
    """(live channel, chip of the TX then chip of the RX). TI's chips have four receivers each."""
    n_chips = -(-live.shape[1] // _RX_PER_CHIP)
    tx, rx = np.nonzero(live)
    return np.hstack([np.eye(n_chips)[tx * n_chips // len(live)], np.eye(n_chips)[rx // _RX_PER_CHIP]])
