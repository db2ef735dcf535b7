"""ff-joint's error bars: the model's own covariance, plus whatever more the range bins disagree by.

An object's unknown elevation biases all its observations alike, and shows only against other objects.
"""

import numpy as np

from labcal.arrays import TINY, ComplexArray, FloatArray, power, without_line
from labcal.methods.joint.line_chirps import LineChirps
from labcal.methods.joint.redundant_fit import RedundantFit

# One object's echo fills about this many bins.
_BINS_PER_GROUP = 4


def channel_sigmas(data: LineChirps, fit: RedundantFit) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each channel's standard deviation in radians, nepers and metres, common parts aside."""
    n_channels, beat = len(data.elements), data.chirp.beat_rad_per_m
    n_phases = len(fit.information) - n_channels
    channels, delays = slice(n_channels), slice(n_phases, None)
    scores = _by_group(_scores_by_bin(data, fit))
    covariance = np.linalg.inv(fit.information)
    gain_covariance = np.linalg.inv(fit.information[:n_phases, :n_phases])
    pulls, gain_pulls = covariance @ scores.imag, gain_covariance @ scores[:n_phases].real

    without_tilt = without_line(np.eye(n_channels), data.elements.astype(float))
    without_mean = np.eye(n_channels) - 1 / n_channels
    scale = _noise_inflation(fit) * _taper_cost(data.window, np.ones_like(beat))
    delay_scale = _noise_inflation(fit) * _taper_cost(data.window, beat**2)
    return (
        _sigma(scale * covariance[channels, channels], pulls[channels], without_tilt),
        _sigma(scale * gain_covariance[channels, channels], gain_pulls[channels], without_tilt),
        _sigma(delay_scale * covariance[delays, delays], pulls[delays], without_mean) / beat.std(),
    )


def _sigma(covariance: FloatArray, pulls: FloatArray, gauge: FloatArray) -> FloatArray:
    """variance = diag(G C G') / 2, raised until its mean is that of the groups' squared pulls."""
    variance = np.maximum(np.diag(gauge @ covariance @ gauge.T), 0) / 2
    scatter = np.mean(np.sum((gauge @ pulls) ** 2, axis=1))
    return np.asarray(np.sqrt(variance + max(scatter - variance.mean(), 0)))


def _noise_inflation(fit: RedundantFit) -> float:
    """sum trust^2 variance |H|^2 / sum trust echo: the probe H is itself noisy, which the model omits."""
    bins, coverage = fit.bins, fit.fitted.coverage
    actual = coverage @ np.sum(bins.trust**2 * bins.variance * power(fit.fitted.scene), axis=1)
    return float(actual / max(coverage @ np.sum(bins.trust * bins.echo_power, axis=1), TINY))


def _taper_cost(window: FloatArray, weight: FloatArray) -> float:
    """sum a w^4 / (sum a w^2 mean w^2): the window makes neighbouring bins share their noise."""
    return float(np.sum(weight * window**4) / np.sum(weight * window**2) / np.mean(window**2))


def _scores_by_bin(data: LineChirps, fit: RedundantFit) -> ComplexArray:
    """The gradient that each range bin contributes, (parameter, bin)."""
    n_stops, n_channels = data.points.shape
    scores = np.zeros((2 * n_channels + n_stops, len(data.bins)), np.complex64)
    along, sloping = ((probe * fit.bins.trust).conj() for probe in (fit.fitted.scene, fit.slope))
    for stop, at in enumerate(data.points):
        weighted = fit.fitted.residual[stop] * fit.fitted.matched[stop, :, None].astype(np.complex64)
        score = weighted * along[at]
        scores[:n_channels] += score
        scores[n_channels + stop] = score.sum(axis=0)
        scores[n_channels + n_stops :] += weighted * sloping[at]
    return scores


def _by_group(by_bin: ComplexArray) -> ComplexArray:
    return np.add.reduceat(by_bin, np.arange(0, by_bin.shape[-1], _BINS_PER_GROUP), axis=-1)
