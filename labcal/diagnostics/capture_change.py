"""What changed between two captures from one place: drift, the antennas, the rail's origin or the scene."""

import math
from dataclasses import dataclass, replace

import numpy as np

from labcal.arrays import TINY, ComplexArray, FloatArray, power, rms
from labcal.dsp.spectrum import HANN_BIN_CORRELATION, LEAKAGE_RANGE_M, bin_ranges_m, range_fft, usable_bins
from labcal.model.channels import antennas_of
from labcal.model.chirp import Chirp
from labcal.model.separable import split_phases

EVERYWHERE_M = (LEAKAGE_RANGE_M, np.inf)
_FLOOR_QUANTILE, _DIFFERENCE_QUANTILE = 0.2, 0.3
_LIVE_SHARE = 0.05
# A power counts once it is this many times the noise, and a shift at this many sigmas.
_OVER_NOISE, _SHIFT_SIGMAS = 3.0, 4.0
# The cascade's chips drift apart by about 0.3 degrees over a sweep, and its antennas scatter by as much.
_CHIP_DRIFT_RAD, _ANTENNA_DRIFT_RAD = np.radians(0.5), np.radians(0.2)
_CASCADE, _TX_PER_CHIP, _RX_PER_CHIP = (12, 16), 3, 4
# No bin repeats to better than this share of its power.
_REPEATABILITY = 1e-5
_MAX_BINS, _REWEIGHTINGS = 64, 2
# The noise is known to this share of itself, and a step no larger tells nothing.
_NOISE_DOUBT = 0.3


@dataclass(frozen=True, slots=True)
class CaptureChange:
    """Each figure is net of noise, and zero where noise could explain it.

    drift_rad: the phase common to all channels.
    antenna_rad: the rms change of the TX and RX phase terms, which is what a new RF init causes.
    scene_fraction: the share of the echo power that changed, drift aside.
    shift_m: how far along the rail the second capture lies from the first; None if that cannot be told.
    least_shift_m: the smallest shift that would have been seen.
    """

    drift_rad: float = 0.0
    antenna_rad: float = 0.0
    scene_fraction: float = 0.0
    shift_m: float | None = None
    least_shift_m: float = math.inf


def compare_captures(
    first: ComplexArray,
    again: ComplexArray,
    chirp: Chirp,
    ranges_m: tuple[float, float] = EVERYWHERE_M,
    neighbour: tuple[ComplexArray, float] | None = None,
) -> CaptureChange | None:
    """Captures are (tx, rx, sample). None if no echo within `ranges_m` is strong enough to compare.

    A `neighbour`, with its small offset, shows what a shift looks like. That uses echoes at any range.
    """
    before, after = range_fft(first), range_fft(again)
    level = (power(before) + power(after)).mean(axis=(0, 1)) / 2
    range_m = bin_ranges_m(chirp)
    lit = usable_bins(chirp)
    lit &= level > _OVER_NOISE * np.quantile(level, _FLOOR_QUANTILE)
    if not (bins := lit & (range_m > ranges_m[0]) & (range_m < ranges_m[1])).any():
        return None
    products = _steady_products(before[..., bins], after[..., bins])
    drift_rad = float(np.angle(products.sum()))
    after = after * np.exp(-1j * drift_rad).astype(np.complex64)
    difference = power(after - before).mean(axis=(0, 1))
    noise = float(np.quantile(difference, _DIFFERENCE_QUANTILE))
    scene_fraction = np.maximum(difference - _OVER_NOISE * noise, 0)[bins].sum() / (2 * level[bins].sum())
    change = CaptureChange(drift_rad, _antenna_change_rad(products), float(scene_fraction))
    if neighbour is None:
        return change
    strongest = np.argsort(-level * lit)[: min(_MAX_BINS, lit.sum())]
    beside = range_fft(neighbour[0])
    before, after, beside = (one[..., strongest] for one in (before, after, beside))
    share, sigma, antenna_rad = _share_of_step(before, after, beside, noise)
    is_seen = abs(share) > _SHIFT_SIGMAS * sigma
    return replace(
        change,
        antenna_rad=min(change.antenna_rad, antenna_rad) if is_seen else change.antenna_rad,
        shift_m=neighbour[1] * share * is_seen,
        least_shift_m=abs(neighbour[1]) * _SHIFT_SIGMAS * sigma,
    )


def _steady_products(before: ComplexArray, after: ComplexArray) -> ComplexArray:
    """Each channel's after times conj(before), summed over the bins that one factor per channel explains.

    The board changes all ranges alike, and a fan only its own, however strong its echo is.
    """
    level = power(before).mean(axis=(0, 1)) + power(after).mean(axis=(0, 1)) + TINY
    by_bin, left = after * before.conj(), level
    for _ in range(_REWEIGHTINGS):
        turns = np.exp(1j * np.angle(by_bin @ (1 / left)))[..., None]
        left = power(after - turns * before).mean(axis=(0, 1)) + _REPEATABILITY * level
        left = np.maximum(left, np.median(left))
    return np.asarray(by_bin @ (1 / left))


def _antenna_change_rad(products: ComplexArray) -> float:
    live = np.abs(products) > _LIVE_SHARE * np.median(np.abs(products))
    phase_rad = np.where(live, np.angle(products * products.sum().conj()), np.nan)
    split = split_phases(phase_rad)
    n_terms = np.isfinite(split.tx).sum() + np.isfinite(split.rx).sum()
    by_chance = rms(split.residual) ** 2 * n_terms / max(live.sum() - n_terms, 1)
    return (
        float(np.sqrt(max(rms(phase_rad - split.residual) ** 2 - _OVER_NOISE * by_chance, 0)))
        if live.any()
        else 0.0
    )


def _share_of_step(
    before: ComplexArray, after: ComplexArray, beside: ComplexArray, noise: float
) -> tuple[float, float, float]:
    """Fit after - before = share * step + j (TX phase + RX phase) * echo, with the step to the neighbour.

    To one near target a shift looks just like a drift between the chips, so both are fitted at once.
    Returns the share, its standard deviation, and the rms of the antennas' phases.
    """
    middle = (before + after) / 2  # Its noise is independent of the change's, which keeps this unbiased.
    step = beside * np.exp(-1j * np.angle(np.vdot(middle, beside))) - middle
    change, (n_tx, n_rx, _) = after - before, middle.shape
    antennas = antennas_of(np.ones((n_tx, n_rx), bool))
    least_variance = noise + _REPEATABILITY * power(middle).mean(axis=(0, 1))
    variance, antenna_rad = np.maximum(power(change).mean(axis=(0, 1)), least_variance), 0.0
    for _ in range(3):  # The bins' variances and the antennas' scatter each come from the round before.
        weights = 2 / (HANN_BIN_CORRELATION * variance)
        step_noise = 0.75 * noise * n_tx * n_rx * weights.sum()  # Of one capture, and of the middle.
        step_energy = np.sum(power(step) @ weights) - step_noise
        mixed = antennas.T @ ((step * middle.conj()).imag @ weights).ravel()
        of_antennas = antennas.T @ ((power(middle) @ weights).reshape(-1, 1) * antennas)
        of_antennas += np.linalg.inv(_antenna_covariance((n_tx, n_rx), antenna_rad))
        step_pull = np.sum((change * step.conj()).real @ weights)
        antenna_pull = antennas.T @ ((change * middle.conj()).imag @ weights).ravel()
        mimicked = np.linalg.solve(of_antennas, mixed)
        if (information := step_energy - mixed @ mimicked) <= _NOISE_DOUBT * step_noise:
            return 0.0, math.inf, math.inf
        share = (step_pull - antenna_pull @ mimicked) / information
        phase_rad = (antennas @ np.linalg.solve(of_antennas, antenna_pull - share * mixed)).reshape(
            n_tx, n_rx
        )
        left = change - share * step - 1j * phase_rad[..., None] * middle
        variance = np.maximum(power(left).mean(axis=(0, 1)), least_variance)
        antenna_rad = float(phase_rad.std())
    return float(share), float(np.sqrt(information + step_noise) / information), antenna_rad


def _antenna_covariance(shape: tuple[int, int], seen_rad: float) -> FloatArray:
    """A free common phase, one per chip, and one per antenna; none smaller than has been seen."""
    n_tx, n_rx = shape
    is_cascade = shape == _CASCADE
    chip = np.r_[np.arange(n_tx) // _TX_PER_CHIP, np.arange(n_rx) // _RX_PER_CHIP + n_tx] * is_cascade
    per_chip, per_antenna = max(_CHIP_DRIFT_RAD, seen_rad) ** 2, max(_ANTENNA_DRIFT_RAD, seen_rad) ** 2
    return np.asarray(1 + per_chip * (chip[:, None] == chip) + per_antenna * np.eye(n_tx + n_rx))
