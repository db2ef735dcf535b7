"""Where the echoes are in range, averaged over channels so that no single one can mislead."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from labcal.arrays import ComplexArray, FloatArray, decibels, power, refine_peak
from labcal.chirp import Chirp
from labcal.errors import InputError
from labcal.quality import Findings, UnusableSweep

# Nearer than this lies TX-to-RX leakage, whose skirt also wraps into the last bins.
LEAKAGE_RANGE_M = 0.3
USABLE_RANGE_FRACTION = 0.95
_OVERSAMPLING = 2
_MAX_STOPS_USED = 12


@dataclass(frozen=True, eq=False)
class RangeProfile:
    """Mean power against range, scaled so that a tone of amplitude A reads A^2."""

    range_m: FloatArray
    power: FloatArray

    @property
    def floor(self) -> float:
        """The level of the quietest part of the band; its edges are left out, as IF filters shape them."""
        edge = len(self.power) // 10
        return float(np.quantile(self.power[edge:-edge], 0.2))

    def peaks(self, nearest_m: float = 0.0, above_floor_db: float = 6.0) -> tuple[FloatArray, FloatArray]:
        """Range and power of each echo beyond the leakage, strongest first."""
        level, step_m = self.power, self.range_m[1]
        found = (level > np.roll(level, 1)) & (level >= np.roll(level, -1))
        found &= level > max(self.floor * 10 ** (above_floor_db / 10), level.max() * 1e-8)
        found &= self.range_m > max(nearest_m, LEAKAGE_RANGE_M, 2 * _OVERSAMPLING * step_m)
        found &= self.range_m < USABLE_RANGE_FRACTION * self.range_m[-1]
        bins = np.flatnonzero(found)[np.argsort(-level[found])]
        return np.array([refine_peak(level, peak) for peak in bins]) * step_m, level[bins]


def blackman_harris(n_samples: int) -> FloatArray:
    """Sidelobes of -92 dB, so that nothing strong passes for something weak elsewhere."""
    turn_rad = 2 * np.pi * (np.arange(n_samples) + 0.5) / n_samples
    return np.asarray(np.cos(np.outer(turn_rad, range(4))) @ (0.35875, -0.48829, 0.14128, -0.01168))


def range_profile(samples: ComplexArray, chirp: Chirp) -> RangeProfile:
    """The profile of (..., sample) data. Of a long (stop, tx, rx, sample) sweep a dozen stops are used."""
    if samples.ndim == 4:
        samples = samples[:: -(-len(samples) // _MAX_STOPS_USED)]
    window = blackman_harris(chirp.n_samples)
    n_bins = _OVERSAMPLING * chirp.n_samples
    spectra = fft.fft(samples * (window / window.sum()).astype(np.float32), n_bins).reshape(-1, n_bins)
    return RangeProfile(np.arange(n_bins) * chirp.max_range_m / n_bins, power(spectra).mean(0, dtype=float))


def find_target(profile: RangeProfile, stated_m: float | None, doubt_m: float, findings: Findings) -> float:
    """The apparent range of the reference target: the strongest echo, favouring those near `stated_m`."""
    if stated_m is not None and stated_m > (reach_m := USABLE_RANGE_FRACTION * profile.range_m[-1]):
        raise InputError(
            f"The range of {stated_m:g} m is beyond the {reach_m:.1f} m that this chirp can see. "
            "Give it in metres, and check the configuration."
        )
    range_m, level = profile.peaks()
    weight = np.ones_like(level)
    if stated_m is not None:
        distance = np.abs(range_m - stated_m) / doubt_m
        weight = np.where(distance < 2.2, np.exp(-(distance**2) / 2), 0)
    if not weight.any():
        where = "" if stated_m is None else f" within {2.2 * doubt_m:.1f} m of {stated_m:g} m"
        elsewhere = f" The strongest echo is at {range_m[0]:.2f} m." if len(range_m) else ""
        raise UnusableSweep(
            f"No target stands out from the noise{where}.{elsewhere} "
            "Check the range, and that the target is in front of the radar."
        )
    best, *others = np.argsort(-level * weight)
    findings.figures["target_over_floor_db"] = float(decibels(level[best] / max(profile.floor, 1e-30)))
    if others and (level * weight)[others[0]] > (level * weight)[best] / 2:
        findings.warnings.append(
            f"The echo at {range_m[best]:.2f} m was taken as the target, but the one at "
            f"{range_m[others[0]]:.2f} m is about as likely. Give a closer range, or clear the scene."
        )
    return float(range_m[best])
