"""What a point target reads in one bin of a Hann-windowed range FFT.

A bin sums over the band, so its steering vector is no single frequency's: the patterns change along the
chirp, and the two ends of a large array see an oblique target at different ranges.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from labcal.arrays import ComplexArray, FloatArray, phasor
from labcal.model.chirp import SPEED_OF_LIGHT_M_PER_S, Chirp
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

    def vectors(self, range_m: float, directions: FloatArray, past_bin_m: float = 0.0) -> ComplexArray:
        """(direction, tx, rx), for a still target that shows at `range_m`, `past_bin_m` beyond the bin."""
        frequencies_hz, weights = bin_quadrature(self.array, self.chirp)
        wavenumbers = 2 * np.pi * frequencies_hz / SPEED_OF_LIGHT_M_PER_S
        true_m = max(range_m - self.bias_m, nearest_focus_m(self.array))
        legs_m = np.concatenate(extra_legs_m(self.array, directions, None if self.is_far else true_m))
        logs = self.directivity.antenna_logs(directions, frequencies_hz, true_m)
        factors = np.exp(logs.real, dtype=np.float32) * phasor(logs.imag + legs_m[..., None] * wavenumbers)
        tx, rx = np.split(factors.swapaxes(0, 1), [self.array.shape[0]], axis=1)
        beat = phasor(2 * (wavenumbers - self.chirp.wavenumber_rad_per_m) * past_bin_m)
        return np.asarray((tx * (weights * beat)) @ rx.mT)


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


def _aperture_m(array: AntennaArray) -> float:
    return float(np.ptp(np.r_[array.tx_m, array.rx_m], axis=0).max())
