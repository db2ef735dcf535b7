"""nf-joint's checks of its own fit, and its error bars."""

import numpy as np

from labcal.arrays import TINY, BoolArray, ComplexArray, FloatArray, power, rms, without_line
from labcal.diagnostics import limits
from labcal.diagnostics.capture_change import CaptureChange
from labcal.diagnostics.revisit import find_revisit
from labcal.diagnostics.scale import Scale, grade_scale, scale_from_clutter
from labcal.dsp.spectrum import noise_gain
from labcal.methods.joint.point_fit import PointFit
from labcal.model.channels import ChannelErrors
from labcal.model.forward import NEPERS_PER_DB
from labcal.results.quality import Findings

POINT_CAUSES = (
    "The target moved, is not a single point or shares its range with something else, "
    "or the positions have the wrong scale or unit."
)
_LEAST_NOISE_SHARE = 1e-6
# Noise is allowed this many times its variance before a walk in range counts.
_WALK_NOISE_MARGIN = 3.0
# A rail is never taken to be straighter than this, in phase.
_LEAST_RAIL_RAD = np.radians(1)
# Of a drift seen at the revisit, up to this share may be a curve rather than a line.
_CURVED_SHARE = 0.25
_N_BLOCKS = 4


def check_range_walk(fit: PointFit, slopes: ComplexArray, window: FloatArray, findings: Findings) -> None:
    """Phase wraps every 2 mm of range and the beat frequency does not, so it shows a target that crept.

    An antenna's delay depends on direction, which is allowed for, but not between two visits to one place.
    """
    beat = fit.sweep.chirp.beat_rad_per_m
    model = fit.wavefront() * np.outer(fit.stops, fit.gains)
    information = np.maximum(power(model) @ fit.weights * np.average(beat**2, weights=window), TINY)
    walk_m = (slopes * model.conj()).imag @ fit.weights / information
    noise = _WALK_NOISE_MARGIN / (2 * information)
    turned_deg = np.degrees(np.ptp(fit.offsets_m) / fit.range_m)
    of_patterns_m = limits.RANGE_WALK_MM_PER_DEG * 1e-3 * turned_deg
    variance = walk_m[fit.used].var() - noise[fit.used].mean() - of_patterns_m**2
    if visits := find_revisit(fit.sweep, fit.used):
        variance = max(variance, walk_m[list(visits)].var() - _WALK_NOISE_MARGIN * noise[list(visits)].mean())
    walk_mm = 1e3 * np.sqrt(max(variance, 0))
    reason = f"The echo's range wanders by {walk_mm:.1f} mm. {POINT_CAUSES}"
    findings.grade("range_walk_mm", walk_mm, limits.RANGE_WALK_MM, reason)


def check_scale(
    fit: PointFit, channels: ChannelErrors, change: CaptureChange | None, findings: Findings
) -> None:
    """Other echoes single a wrong scale out. The target alone cannot tell it from a bow or a warm-up."""
    if fit.takes_range_from_rail:
        findings.note("The array is too small to check the rail's scale, on which the range bias rests.")
        return
    scale = scale_from_clutter(fit.sweep, channels, fit.offsets_m, fit.used, (fit.range_m, fit.sine))
    if scale and limits.SCALE_SIGMAS * scale.sigma < limits.SCALE_ERROR.fail:
        grade_scale(scale, findings)
        return
    scale, of_drift = _scale_from_curve(fit, abs(change.drift_rad) if change else 0.0)
    causes = [
        f"the carriage moves {1 + scale.error:.3f} times as far as the positions' scale says",
        "the rail is bowed",
    ]
    causes.insert(0 if of_drift > abs(scale.error) else 2, "the radar was still warming up")
    reason = f"The target's phase curves along the rail. Either {', or '.join(causes)}."
    findings.grade("phase_curve", abs(scale.error) * scale.is_significant, limits.PHASE_CURVE, reason)
    if not scale.is_significant:
        findings.note(
            f"With no other echo, the rail's scale could not be checked to better than "
            f"{abs(scale.error) + limits.SCALE_SIGMAS * scale.sigma:.0%}; each 1 % is "
            f"{fit.range_m * 10:.0f} mm of range bias."
        )


def _scale_from_curve(fit: PointFit, drift_rad: float) -> tuple[Scale, float]:
    """Positions in another scale leave a parabola in d. Also the error that such a drift could mimic."""
    offsets_m, rail_rad = fit.offsets_m[fit.used], fit.rail_rad[fit.used]
    centre_m = fit.range_m + fit.shape.radius_m
    parabola = without_line(
        fit.sweep.chirp.wavenumber_rad_per_m * (1 - fit.sine**2) * offsets_m**2 / centre_m, offsets_m
    )
    error = float(parabola @ rail_rad / (parabola @ parabola))
    scatter_rad = rms(rail_rad - error * parabola) * np.sqrt(len(rail_rad) / (len(rail_rad) - 3))
    sigma = max(scatter_rad, _LEAST_RAIL_RAD) / np.linalg.norm(parabola)
    return Scale(error, float(sigma)), float(_CURVED_SHARE * drift_rad / rms(parabola))


def point_sigma(fit: PointFit, residual: ComplexArray, live: BoolArray, window: FloatArray) -> ChannelErrors:
    """From the scatter over stops. A tilt that is one stop's alone (yaw, play) only moves the pointing."""
    array, size = fit.sweep.array, np.abs(fit.gains[live])
    tilts = np.c_[size, size * array.virtual_m[..., 0].ravel()[live]]
    across = residual.imag.T - tilts @ np.linalg.lstsq(tilts, residual.imag.T, rcond=None)[0]
    along_rail = np.argsort(fit.offsets_m[fit.used])

    def relative_sigma(part: FloatArray) -> FloatArray:
        variance = np.zeros(live.size)
        variance[live] = (
            np.sum(part**2, axis=1) / (part.shape[1] - 1) * _correlation_factor(part[:, along_rail])
        )
        variance = by_receiver(variance, live, array.shape) / power(fit.stops[fit.used]).sum()
        return np.asarray(np.sqrt(variance) / np.where(live, np.abs(fit.gains), np.nan)).reshape(array.shape)

    beat, along = fit.sweep.chirp.beat_rad_per_m, relative_sigma(residual.real.T)
    metres_per_rad = np.linalg.norm(window * beat) / (window @ beat**2) / np.sqrt(noise_gain(window))
    return ChannelErrors(relative_sigma(across), along / NEPERS_PER_DB, along * metres_per_rad)


def _correlation_factor(residual: FloatArray) -> float:
    """How much more blocks of neighbouring stops scatter than independent errors would make them."""
    blocks = np.array_split(residual, _N_BLOCKS, axis=1)
    between = sum(block.shape[1] * np.sum(block.mean(axis=1) ** 2) for block in blocks) / (_N_BLOCKS - 1)
    return max(float(between / max(np.sum(residual**2) / (residual.shape[1] - 1), TINY)), 1.0)


def by_receiver(values: FloatArray, live: BoolArray, shape: tuple[int, int]) -> FloatArray:
    """Noise is a receiver's own, and one channel alone has too few stops to show it."""
    pooled = (values * live).reshape(shape).sum(axis=0) / np.maximum(live.reshape(shape).sum(axis=0), 1)
    return np.tile(np.maximum(pooled, _LEAST_NOISE_SHARE * pooled.max()), shape[0])
