"""Each antenna's ripple along the band, from one clean echo."""

import numpy as np

from labcal.arrays import TINY, BoolArray, ComplexArray, FloatArray, hann, phasor, power
from labcal.model.antenna_curves import AntennaCurves
from labcal.model.channels import antennas_of
from labcal.model.chirp import Chirp

BAND_POINTS = 49
# Real ripple is smooth. Order n takes in the echoes within about n / 2 range bins.
_ORDERS = 7
# An order is kept if its TX + RX part is this many times its noise, and the parabola's is too.
_LEAST_SNR = 4.0
# A curve that comes this near to zero is the beat of two echoes.
_LEAST_LEVEL = 0.1


def band_axis_hz(chirp: Chirp) -> FloatArray:
    return np.linspace(chirp.frequencies_hz[0], chirp.frequencies_hz[-1], BAND_POINTS)


def ripple_of_echo(
    chirps: ComplexArray, range_m: FloatArray, live: BoolArray, chirp: Chirp
) -> AntennaCurves | None:
    """`chirps` are (live channel, sample), each with its echo at `range_m`. None if that is not clean enough.

    Noise and clutter do not split into TX and RX terms, so what the split leaves measures them.
    """
    antennas, weights = antennas_of(live), hann(chirp.n_samples)
    rank = np.linalg.matrix_rank(antennas)
    if len(chirps) <= rank:
        return None
    basis = _orthonormal_polynomials(weights)
    project = basis * weights[:, None]
    smooth = chirps * phasor(-np.outer(range_m, chirp.beat_rad_per_m)) @ project @ basis.T
    # Against the mean of the channels, as what they share may be the target's own.
    smooth /= (smooth @ weights)[:, None] / weights.sum()
    ratio = smooth / smooth.mean(axis=0)
    if np.quantile(np.abs(ratio[:, weights > weights.mean()]).min(axis=1), 0.1) < _LEAST_LEVEL:
        return None
    coefficients = np.log(ratio) @ project
    # The constant and the delay are the channels' own already.
    coefficients[:, 0], coefficients[:, 1] = 0, coefficients[:, 1].real
    coefficients -= coefficients.mean(axis=0)
    separable = antennas @ np.linalg.pinv(antennas) @ coefficients
    noise = power(coefficients - separable).sum(axis=0) / (len(chirps) - rank)
    snr = power(separable).sum(axis=0) / (rank - 1) / (noise + TINY)
    if snr[2] < _LEAST_SNR:
        return None
    logs = separable * np.where(snr > _LEAST_SNR, 1 - 1 / np.maximum(snr, 1), 0) @ basis.T
    return AntennaCurves.split(band_axis_hz(chirp), on_band_axis(logs), live)


def on_band_axis(logs: ComplexArray) -> ComplexArray:
    """(curve, sample) to (curve, point)."""
    along = np.linspace(0, 1, logs.shape[1])
    return np.array([np.interp(np.linspace(0, 1, BAND_POINTS), along, curve) for curve in logs])


def _orthonormal_polynomials(weights: FloatArray) -> FloatArray:
    legendre = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(weights)), _ORDERS)
    return np.asarray(legendre @ np.linalg.inv(np.linalg.qr(legendre * np.sqrt(weights)[:, None])[1]))
