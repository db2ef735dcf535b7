"""What changed between two captures from one place: drift, the board, the rail's origin or the scene."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from labcal.arrays import BoolArray, ComplexArray, FloatArray, power, rms
from labcal.diagnostics import limits
from labcal.dsp.separable import split_phases
from labcal.dsp.spectrum import LEAKAGE_RANGE_M, USABLE_RANGE_FRACTION, hann
from labcal.model.chirp import Chirp
from labcal.model.sweep import Sweep
from labcal.results.quality import Findings

SAME_PLACE_M = 20e-6
EVERYWHERE_M = (LEAKAGE_RANGE_M, np.inf)
# Hann's window makes neighbouring bins share their noise by this factor.
_BIN_CORRELATION = 1.94
_FLOOR_QUANTILE, _DIFFERENCE_QUANTILE = 0.2, 0.3
# A power counts once it is this many times the noise, and an amplitude at this many sigmas.
_OVER_NOISE, _SIGMAS = 3.0, 5.0
_LIVE_SHARE = 0.05


@dataclass(frozen=True, slots=True)
class Change:
    """Each figure is net of noise, and zero where noise could explain it.

    drift_rad: the phase common to all channels.
    antenna_rad: the rms change of the TX and RX phase terms, which is what a new RF init causes.
    scene_fraction: the share of the echo power that these leave unexplained.
    shift_m: how far along the rail the second capture seems to lie from the first.
    """

    drift_rad: float = 0.0
    antenna_rad: float = 0.0
    scene_fraction: float = 0.0
    shift_m: float = 0.0


def compare_captures(
    first: ComplexArray,
    again: ComplexArray,
    chirp: Chirp,
    ranges_m: tuple[float, float] = EVERYWHERE_M,
    neighbour: tuple[ComplexArray, float] | None = None,
) -> Change:
    """Captures are (tx, rx, sample). A `neighbour`, with its small offset, shows what a shift looks like."""
    window = hann(chirp.n_samples).astype(np.float32)
    before, after = fft.fft(first * window), fft.fft(again * window)
    level = (power(before) + power(after)).mean(axis=(0, 1)) / 2
    range_m = np.arange(chirp.n_samples) * chirp.range_resolution_m
    bins = (range_m > ranges_m[0]) & (range_m < min(ranges_m[1], USABLE_RANGE_FRACTION * chirp.max_range_m))
    bins &= level > _OVER_NOISE * np.quantile(level, _FLOOR_QUANTILE)
    if not bins.any():
        return Change()
    products = np.sum(after[..., bins] * before[..., bins].conj(), axis=-1)
    drift_rad = float(np.angle(products.sum()))
    after = after * np.exp(-1j * drift_rad)
    difference = power(after - before).mean(axis=(0, 1))
    noise = float(np.quantile(difference, _DIFFERENCE_QUANTILE))
    scene_fraction = np.maximum(difference - _OVER_NOISE * noise, 0)[bins].sum() / (2 * level[bins].sum())
    shift_m = 0.0
    if neighbour:
        beside = fft.fft(neighbour[0] * window)[..., bins]
        shift_m = neighbour[1] * _share_of_step(before[..., bins], after[..., bins], beside, noise)
    return Change(drift_rad, _antenna_change_rad(products), float(scene_fraction), shift_m)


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


def _share_of_step(before: ComplexArray, after: ComplexArray, beside: ComplexArray, noise: float) -> float:
    """Project the change onto the step to the neighbour. `noise` is that of a difference of two captures."""
    middle = (before + after) / 2  # Its noise is independent of the change's, which keeps this unbiased.
    step = beside * np.exp(-1j * np.angle(np.vdot(middle, beside))) - middle
    step_energy, projection = power(step).sum(), np.vdot(step, after - before).real
    if abs(projection) <= _SIGMAS * np.sqrt(step_energy * noise * _BIN_CORRELATION / 2):
        return 0.0
    return float(projection / max(step_energy - 0.75 * noise * step.size, 0.2 * step_energy))


def find_revisit(sweep: Sweep, kept: BoolArray) -> tuple[int, int] | None:
    """The two visits to one place that lie furthest apart in time."""
    same = (np.abs(sweep.positions_m[:, None] - sweep.positions_m) < SAME_PLACE_M) & kept & kept[:, None]
    first, again = np.nonzero(np.triu(same, 1))
    return (int(first[best := (again - first).argmax()]), int(again[best])) if len(first) else None


def is_neighbour(offset_m: FloatArray | float, pitch_m: float) -> BoolArray:
    """About a pitch away: far enough to differ, near enough for the difference to be a derivative."""
    return np.asarray(np.abs(np.abs(offset_m) / pitch_m - 1) < 0.5)


def nearest_neighbour(sweep: Sweep, stop: int, kept: BoolArray) -> tuple[ComplexArray, float] | None:
    offsets_m = sweep.positions_m - sweep.positions_m[stop]
    close = np.flatnonzero(kept & is_neighbour(offsets_m, sweep.array.pitch_m))
    return (sweep.samples[close[0]], float(offsets_m[close[0]])) if len(close) else None


def check_revisit(
    sweep: Sweep, ranges_m: tuple[float, float], findings: Findings, kept: BoolArray | None = None
) -> None:
    kept = np.ones(len(sweep.samples), bool) if kept is None else kept
    if not (visits := find_revisit(sweep, kept)):
        findings.notes.append("No stop was visited twice, so drift and lost steps could not be checked.")
        return
    first, again = visits
    neighbour = nearest_neighbour(sweep, first, kept)
    change = compare_captures(sweep.samples[first], sweep.samples[again], sweep.chirp, ranges_m, neighbour)
    between = f"Between {sweep.stop_name(first)} and {sweep.stop_name(again)}, both at one position,"
    drift_deg, antenna_deg = np.degrees([change.drift_rad, change.antenna_rad])
    shift_um = abs(change.shift_m) * 1e6
    findings.grade(
        "drift_deg",
        abs(drift_deg),
        limits.DRIFT_DEG,
        f"{between} the phase drifted {drift_deg:.0f} degrees. Let it warm up.",
    )
    reason = f"{between} the carriage seems about {shift_um:.0f} um off: lost steps or backlash. Sweep again."
    findings.grade("revisit_shift_um", shift_um, limits.REVISIT_SHIFT_UM, reason)
    reason = f"{between} the antennas' phases changed by {antenna_deg:.1f} degrees. Was the radar restarted?"
    findings.grade("revisit_antenna_change_deg", antenna_deg, limits.REVISIT_ANTENNA_CHANGE_DEG, reason)
