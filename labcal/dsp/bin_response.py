"""What a point target reads in one bin of a Hann-windowed range FFT.

A bin sums over the band, so its steering vector is no single frequency's: the patterns change along the
chirp, and the two ends of a large array see an oblique target at different ranges.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from labcal.arrays import ComplexArray, FloatArray, exponential, phasor
from labcal.model.chirp import SPEED_OF_LIGHT_M_PER_S, Chirp, beat_rad_per_m
from labcal.model.directivity import Directivity
from labcal.model.echo import extra_legs_m
from labcal.model.geometry import AntennaArray

_NEAREST_IN_APERTURES = 5.0
_LEAST_NODES, _NODES_PER_BIN = 7, 2


@dataclass(frozen=True)
class BinResponse:
    """`bias_m` is the range bias that is still in the data. If `is_far`, every wave is taken as plane."""

    directivity: Directivity
    array: AntennaArray
    chirp: Chirp
    bias_m: float = 0.0
    is_far: bool = False

    def vectors(
        self, range_m: ArrayLike, directions: FloatArray, past_bin_m: ArrayLike = 0.0
    ) -> ComplexArray:
        """(direction, tx, rx), for a still target that shows at `range_m`, `past_bin_m` beyond the bin.

        Each of the two is one number, or one for each direction.
        """
        frequencies_hz, _ = bin_quadrature(self.array, self.chirp)
        return self.in_bin(self.antenna_factors(range_m, directions, frequencies_hz), past_bin_m)

    def antenna_factors(
        self, range_m: ArrayLike, directions: FloatArray, frequencies_hz: FloatArray
    ) -> ComplexArray:
        """(direction, TX then RX, frequency): each antenna's pattern and its leg of the path."""
        true_m = self.true_range_m(range_m)
        legs_m = np.concatenate(extra_legs_m(self.array, directions, None if self.is_far else true_m))
        wavenumbers = (2 * np.pi * frequencies_hz / SPEED_OF_LIGHT_M_PER_S).astype(np.float32)
        logs = self.directivity.antenna_logs(directions, frequencies_hz, true_m).swapaxes(0, 1)
        return exponential(logs.real, logs.imag + legs_m.T.astype(np.float32)[..., None] * wavenumbers)

    def in_bin(self, factors: ComplexArray, past_bin_m: ArrayLike) -> ComplexArray:
        """From `antenna_factors` at the frequencies of `bin_quadrature` to (..., tx, rx)."""
        frequencies_hz, weights = bin_quadrature(self.array, self.chirp)
        beat = beat_rad_per_m(frequencies_hz - self.chirp.reference_frequency_hz)
        window = weights * phasor(np.multiply.outer(past_bin_m, beat))[..., None, :]
        n_tx = self.array.shape[0]
        return np.asarray((factors[..., :n_tx, :] * window) @ factors[..., n_tx:, :].mT)

    def true_range_m(self, range_m: ArrayLike) -> FloatArray:
        return np.asarray(np.maximum(np.subtract(range_m, self.bias_m), nearest_focus_m(self.array)))


def nearest_focus_m(array: AntennaArray) -> float:
    """Nearer bins, which hold little but leakage, are treated as if they lay here."""
    return _NEAREST_IN_APERTURES * _aperture_m(array)


@lru_cache(maxsize=8)
def bin_quadrature(array: AntennaArray, chirp: Chirp) -> tuple[FloatArray, FloatArray]:
    """Gauss's frequencies, and weights that sum over them as Hann's window does over all samples."""
    count = _LEAST_NODES + round(_NODES_PER_BIN * _aperture_m(array) / chirp.range_resolution_m)
    places, weights = np.polynomial.legendre.leggauss(count)
    weights *= np.cos(np.pi * places / 2) ** 2
    half_hz = chirp.bandwidth_hz * (1 + 1 / chirp.n_samples) / 2  # To the window's zeros.
    return chirp.reference_frequency_hz + half_hz * places, np.asarray(weights / weights.sum(), np.float32)


@lru_cache(maxsize=8)
def _aperture_m(array: AntennaArray) -> float:
    return float(np.ptp(np.r_[array.tx_m, array.rx_m], axis=0).max())
