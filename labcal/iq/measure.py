"""Each receiver's imbalance from real recordings, with their leakage, clutter and filters."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from labcal.arrays import BoolArray, ComplexArray, FloatArray, IntArray, decibels, power
from labcal.dsp.spectrum import LEAKAGE_RANGE_M, RangeProfile, range_profile, tukey
from labcal.iq.bound import cramer_rao_bound
from labcal.iq.estimators import estimate_ml, from_moments
from labcal.iq.model import Imbalance
from labcal.model.chirp import Chirp

_GUARD_BINS = 6
_TAPERED = 0.3
_SIGNIFICANT_SIGMAS = 5.0
# An image weaker than this does no harm, and correcting it would only add noise.
_HARMLESS_DB = 65.0
# (Q^2 - I^2) / (Q^2 + I^2) of noise that is 1.8 dB stronger on one side.
_ONE_SIDED_SHARE = 0.2
_FILTERED_DB, _FILTERED_REJECTION_DB = 12.0, 45.0


class CannotTell(Exception):
    """The data say nothing about imbalance; the argument says why."""


@dataclass(frozen=True, eq=False)
class IqMeasurement:
    """One value per receiver. `sigma` and `bound` hold for phi in radians, and for g relative to itself.

    `has_one_sided_noise` marks the receivers whose noise is not imbalanced as their echoes are.
    """

    imbalance: Imbalance
    sigma: FloatArray
    bound: FloatArray
    snr: float
    frequency: float
    has_one_sided_noise: BoolArray

    @property
    def significant(self) -> BoolArray:
        size = np.hypot(np.log(self.imbalance.gain), self.imbalance.phase_rad)
        return np.asarray(
            (size > _SIGNIFICANT_SIGMAS * self.sigma) & (self.imbalance.image_rejection_db < _HARMLESS_DB)
        )

    @property
    def correction(self) -> Imbalance | None:
        """What to remove: the significant receivers' imbalance, and nothing from the others."""
        found, chosen = self.imbalance, self.significant
        return (
            Imbalance(np.where(chosen, found.gain, 1), np.where(chosen, found.phase_rad, 0))
            if chosen.any()
            else None
        )

    @property
    def rejection_after_db(self) -> FloatArray:
        """What the error bars leave after a correction."""
        return np.where(self.significant, -decibels(self.sigma**2 / 2), self.imbalance.image_rejection_db)


def measure_iq(samples: ComplexArray, chirp: Chirp, *, single_tone: bool = False) -> IqMeasurement:
    """From (capture, tx, rx, sample). Blind, unless `single_tone` asks for maximum likelihood.

    A filter that treats +f and -f alike keeps the imbalance as it is. So the blind estimator is given
    only the echoes and their mirror bins, each pair weighted by how quiet its weaker side is.
    """
    if not samples.imag.any():
        raise CannotTell("The ADC is real-only: there is no Q to be out of balance.")
    samples = samples if samples[0].any(axis=(1, 2)).all() else samples[:, samples[0].any(axis=(1, 2))]
    profile, n_samples = range_profile(samples, chirp), chirp.n_samples
    bins = _telling_bins(profile, chirp)
    window = tukey(n_samples, _TAPERED).astype(np.float32)
    quiet = _quiet_bins(profile, chirp)
    spectra = np.stack(
        [fft.fft(capture * window)[..., np.r_[bins, quiet, -bins, -quiet]] for capture in samples]
    )
    sides = np.split(spectra, 2, axis=-1)
    upper, lower = (side[..., : len(bins)] for side in sides)
    noise = sides[0][..., len(bins) :], sides[1][..., len(bins) :]
    # Noise on I or Q alone looks like an imbalance. It is that if the echoes' own imbalance does not mend it.
    if (is_one_sided := _is_one_sided(*noise)).any():
        of_echoes, _ = _blind(upper, lower, *_moments(*noise))
        is_one_sided &= _is_one_sided(*_corrected(*noise, of_echoes))
    imbalance, weights = _blind(upper, lower, *(is_one_sided * one for one in _moments(*noise)))
    upper, lower = _corrected(upper, lower, imbalance)
    noise_square = is_one_sided * _moments(*_corrected(*noise, imbalance))[1]
    products = weights * (2 * upper * lower - noise_square[:, None])
    sigma = np.sqrt(power(products).sum(axis=(0, 1, 3)) / 2 * np.mean(window**4) / np.mean(window**2) ** 2)
    # Clutter in a mirror bin turns with each transmitter's phase and an image does not, so this sees it.
    sigma = np.maximum(sigma, np.sqrt(power(products.sum(axis=(0, 3))).sum(axis=0) / 2))

    if _lacks_image_band(profile) and np.median(imbalance.image_rejection_db) > _FILTERED_REJECTION_DB:
        raise CannotTell(
            "Negative frequencies are far quieter than positive ones and hold no image: the receiver seems "
            "to filter out its image band."
        )
    floor = max(profile.floor, 1e-12) * n_samples / 2
    snr = (power(upper) + power(lower)).mean(axis=(0, 1)).sum(axis=-1) / (
        n_samples * np.sum(window**2) * floor
    )
    frequency = float(bins[np.argmax((power(upper) + power(lower)).sum(axis=(0, 1, 2)))] / n_samples)
    n_chirps = samples.shape[0] * samples.shape[1]
    bound = np.array([cramer_rao_bound(1, 0, one, frequency, n_samples, n_chirps)[1] for one in snr])
    if single_tone:
        imbalance, scatter = _maximum_likelihood(samples, _guard_bins(chirp))
        sigma = np.maximum(scatter, bound)
    return IqMeasurement(imbalance, sigma, bound, float(np.median(snr)), frequency, is_one_sided)


def _blind(
    upper: ComplexArray, lower: ComplexArray, noise_power: FloatArray, noise_square: ComplexArray
) -> tuple[Imbalance, FloatArray]:
    """With each receiver's noise moments taken off. Also gives the (rx, bin) weights, over their total."""
    imbalance = Imbalance(np.ones(upper.shape[2]), np.zeros(upper.shape[2]))
    for _ in range(2):  # The weights come from the corrected data, so that an image is not taken for clutter.
        levels = [power(side).mean(axis=(0, 1)) + 1e-12 for side in _corrected(upper, lower, imbalance)]
        weights = 1 / levels[0] + 1 / levels[1]
        total = np.sum(weights * (power(upper) + power(lower) - noise_power[:, None]), axis=(0, 1, 3))
        total = np.maximum(total, 1e-12)
        square = np.sum(weights * (2 * upper * lower - noise_square[:, None]), axis=(0, 1, 3))
        square *= np.minimum(1, 0.99 * total / np.maximum(np.abs(square), 1e-30))
        imbalance = from_moments(total + square.real, total - square.real, square.imag)
    return imbalance, weights / total[:, None]


def _quiet_bins(profile: RangeProfile, chirp: Chirp) -> IntArray:
    """The bins below half the sample rate that hold the least, with their mirrors."""
    level, bins = profile.power[::2], np.arange(_guard_bins(chirp), chirp.n_samples // 2 - _GUARD_BINS)
    return np.asarray(bins[np.argsort(level[bins] + level[-bins])[: 1 + len(bins) // 3]])


def _moments(upper: ComplexArray, lower: ComplexArray) -> tuple[FloatArray, ComplexArray]:
    """Per receiver and pair of bins, the means of |x|^2 and of x^2."""
    return np.mean(power(upper) + power(lower), axis=(0, 1, 3)), 2 * np.mean(upper * lower, axis=(0, 1, 3))


def _is_one_sided(upper: ComplexArray, lower: ComplexArray) -> BoolArray:
    total, square = _moments(upper, lower)
    by_chance = _SIGNIFICANT_SIGMAS / np.sqrt(upper[:, :, 0].size)
    return np.asarray(np.abs(square) > max(_ONE_SIDED_SHARE, by_chance) * total)


def _guard_bins(chirp: Chirp) -> int:
    return max(_GUARD_BINS, int(LEAKAGE_RANGE_M / chirp.range_resolution_m))


def _lacks_image_band(profile: RangeProfile) -> bool:
    positive, negative = (
        np.quantile(half[len(half) // 5 : -len(half) // 5], 0.2) for half in np.split(profile.power, 2)
    )
    return bool(decibels(positive) - decibels(negative) > _FILTERED_DB)


def _telling_bins(profile: RangeProfile, chirp: Chirp) -> IntArray:
    """The bins below half the sample rate that hold an echo, themselves or in their mirror."""
    level, half = profile.power[::2], chirp.n_samples // 2
    bins = np.arange(_guard_bins(chirp), half - _GUARD_BINS)
    range_m, _ = profile.peaks()
    peaks = np.rint(range_m / chirp.range_resolution_m)
    peaks = np.minimum(peaks, chirp.n_samples - peaks)
    if not np.isin(peaks, bins).any():
        raise CannotTell(
            "No echo lies clear of DC and of half the sample rate, where a tone and its image coincide."
        )
    beside_peak = np.abs(bins[:, None] - peaks[np.isin(peaks, bins)]).min(axis=1) <= 3
    return np.asarray(bins[beside_peak | (np.maximum(level[bins], level[-bins]) > 30 * profile.floor)])


def _corrected(
    upper: ComplexArray, lower: ComplexArray, imbalance: Imbalance
) -> tuple[ComplexArray, ComplexArray]:
    turned = imbalance.gain * np.exp(1j * imbalance.phase_rad)
    image = ((1 - turned.conj()) / (1 + turned.conj()))[:, None].astype(np.complex64)
    return upper - image * lower.conj(), lower - image * upper.conj()


def _maximum_likelihood(samples: ComplexArray, guard_bins: int) -> tuple[Imbalance, FloatArray]:
    """After removing the slow leakage from I and Q alike. The error bar is the transmitters' scatter."""
    n_samples = samples.shape[-1]
    slow = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, n_samples), 2 * guard_bins))[0]
    samples = samples - (samples @ slow) @ slow.T
    each = [estimate_ml(samples[:, tx]) for tx in range(samples.shape[1])]
    errors = np.array([np.log(one.gain) + 1j * one.phase_rad for one in each])
    scatter = errors.std(axis=0) / np.sqrt(2 * max(len(each) - 1, 1))
    return estimate_ml(samples.reshape(-1, *samples.shape[2:])), scatter
