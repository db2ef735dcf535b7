"""A check that the carriage really moved: a stuck rail can otherwise give a perfect, wrong fit."""

import numpy as np

from labcal.arrays import TINY, ComplexArray, power
from labcal.dsp.spectrum import HANN_BIN_CORRELATION, amplitudes_at, bin_ranges_m, range_fft, usable_bins
from labcal.model.sweep import Sweep
from labcal.results.quality import Findings, UnusableSweep

_FLOOR_QUANTILE = 0.2
# The bins that are compared lie this far over the noise, and within this of the strongest.
_LEAST_SNR, _DYNAMIC_RANGE = 2.0, 1e-4
# Drift between the chips, and a scene that is not quite still, can change this much without any motion.
_INNOCENT_CHANGE = 0.01
# An echo 60 degrees off boresight shows the rail and the array at half their lengths.
_FORESHORTENING = 0.25
_SIGMAS = 4.0
_BINS_OF_AN_ECHO = 6
_MOST_DRIFT_RAD = np.radians(10)


def require_motion(sweep: Sweep, findings: Findings) -> None:
    """Compare the two ends of the sweep: even one far point at boresight looks different from them."""
    chirp = sweep.chirp
    ends = sweep.samples[[sweep.positions_m.argmin(), sweep.positions_m.argmax()]]
    spectra = range_fft(ends).reshape(2, -1, chirp.n_samples)
    level = power(spectra).mean(axis=(0, 1))
    noise = np.quantile(level, _FLOOR_QUANTILE)
    range_m = bin_ranges_m(chirp)
    bins = usable_bins(chirp)
    bins &= (level > _LEAST_SNR * noise) & (level > _DYNAMIC_RANGE * level.max())
    if not bins.any():
        findings.warn(
            "Whether the rail moved could not be checked: the echoes are too weak in one capture. Record "
            "more loops."
        )
        return
    change, sigma = _change(spectra[0][:, bins], spectra[1][:, bins], noise)
    alike_below = _INNOCENT_CHANGE + _SIGMAS * sigma
    # Across the array, a point's phase tilts by 2 k x L / R between the two ends.
    tilt_rad = (
        2 * chirp.wavenumber_rad_per_m * sweep.array.virtual_m[..., 0].std() * np.ptp(sweep.positions_m)
    )
    least_changes = -np.expm1(-((_FORESHORTENING * tilt_rad / range_m[bins]) ** 2))
    is_telling = np.average(least_changes, weights=level[bins] - noise) > _INNOCENT_CHANGE
    if change > alike_below:
        return
    if np.all(np.abs(np.flatnonzero(bins) - np.argmax(level * bins)) <= _BINS_OF_AN_ECHO):
        cause = "Either the scene is one bare wall, which looks alike from everywhere and needs objects, or"
    else:
        cause = "Unless the scene is bare walls,"
    if is_telling or _phases_stand_still(sweep, int(np.argmax(level * bins))):
        raise UnusableSweep(
            f"The captures at the two ends of the sweep are alike. {cause} the radar did not move, or not "
            "enough for echoes this weak to show it. Check the motor's power and coupling."
        )


def _change(first: ComplexArray, last: ComplexArray, noise: float) -> tuple[float, float]:
    """1 - |coherence|^2 with the noise taken out, and the standard deviation that the noise gives it."""
    signal = np.sqrt(max((power(first).mean() - noise) * (power(last).mean() - noise), TINY))
    change = 1 - (np.abs(np.mean(first * last.conj())) / signal) ** 2
    return float(change), float(2 * noise / signal * np.sqrt(HANN_BIN_CORRELATION / first.size))


def _phases_stand_still(sweep: Sweep, strongest_bin: int) -> bool:
    """A small array sees no tilt. But the echo's own phase must curve along the rail, by k x^2 / R."""
    chirp = sweep.chirp
    range_m = strongest_bin * chirp.range_resolution_m
    echoes = amplitudes_at(sweep.samples, chirp, range_m).reshape(len(sweep.samples), -1)
    seen_rad = np.angle(echoes @ echoes[0].conj()).std()
    expected_rad = np.std(chirp.wavenumber_rad_per_m * sweep.offsets_m**2 / range_m)
    return bool(
        seen_rad < min(_FORESHORTENING * expected_rad, _MOST_DRIFT_RAD) and expected_rad > _MOST_DRIFT_RAD
    )
