"""ff-joint: any still scene, fitted with every channel of the line at every stop."""

from dataclasses import replace

import numpy as np
from scipy import fft

from labcal.arrays import BoolArray, ComplexArray, FloatArray, IntArray, at_most, power, wrap
from labcal.calibration import ChannelErrors
from labcal.errors import InputError
from labcal.geometry import name_channels
from labcal.methods.estimate import (
    SEPARABILITY_LIMITS_DEG,
    Estimate,
    JointFit,
    grade_separability,
    report_dead,
)
from labcal.methods.far_field import spectrum_shifts_m
from labcal.methods.motion import require_motion
from labcal.methods.options import MethodOptions
from labcal.methods.redundant_fit import Observations, RedundantFit
from labcal.methods.revisit import check_revisit
from labcal.methods.stops import (
    drift_rad,
    leave_out,
    rail_phase_rad,
    report_stops,
    require_places,
    spoiled_stops,
)
from labcal.quality import Findings, UnusableSweep
from labcal.spectrum import USABLE_RANGE_FRACTION, hann, range_profile
from labcal.sweep import Sweep

NEAREST_ECHO_M = 1.5
GRID_TOLERANCE = 0.05
_SKIRT_BINS = 3
_STARTING_BINS = 32
_CAUSES = "The scene moved or is too near, or the positions have the wrong scale or unit."


def estimate_far_joint(sweep: Sweep, options: MethodOptions, findings: Findings) -> Estimate:
    """Channels that pass one point see one scene there; see `redundant_fit` for the model.

    Unobservable: the common range bias, and channels off the line, which pass no one else's points.
    """
    require_places(sweep)
    array, nearest_m = sweep.array, options.far_field_m or NEAREST_ECHO_M
    data = _observe(sweep, nearest_m)
    require_motion(sweep)
    if not array.on_line.all():
        findings.notes.append(
            f"{name_channels(~array.on_line)} lie off the horizontal line and never pass the other channels' "
            "points, so they stay uncalibrated. nf-joint or tc calibrates them."
        )
    fit, live = _start(data, sweep, findings)
    offsets_m = sweep.offsets_m * np.sign(fit.data.steps @ (data.steps - data.steps.mean()))
    while True:
        fit.converge()
        rail_rad = rail_phase_rad(sweep, offsets_m, fit.log_stops.imag, fit.used)
        strength = np.exp(fit.log_stops.real)
        residual = fit.stop_residual / max(fit.echo_per_stop, 1e-30)
        if not (spoiled := spoiled_stops(residual, strength, rail_rad, fit.used)).any():
            break
        fit.used = leave_out(sweep, fit.used, spoiled)

    def table(values: FloatArray) -> FloatArray:
        full = np.full(array.shape, np.nan)
        full[live] = values
        return full

    # A tilt can pass between g, d and H unseen. Boresight is square to the rail, and the radar's
    # gain does not depend on where it is, so what tilt the stops have belongs to the channels.
    steady_rad = fit.log_stops.imag - drift_rad(sweep, fit.log_stops.imag, fit.used)
    steady_nepers = fit.log_stops.real - drift_rad(sweep, fit.log_stops.real, fit.used)
    tilt_per_m = np.polyfit(offsets_m[fit.used], (steady_nepers + 1j * steady_rad)[fit.used], 1)[0]
    log_gains = fit.log_gains - tilt_per_m * array.virtual_m[live][:, 0]
    channels = ChannelErrors(
        table(wrap(log_gains.imag)),
        table(log_gains.real * 20 / np.log(10)),
        table(fit.bias_m - fit.data.detour_m(fit.sine_squared) @ fit.bin_share / 2),
    )
    channels = replace(channels, range_bias_m=channels.range_bias_m - np.nanmean(channels.range_bias_m))
    noise = live.sum() * len(data.bins) / max(fit.echo_per_stop, 1e-30)
    misfit = np.sqrt(max(np.median(residual[fit.used]) - 1.3 * noise, 0))
    findings.grade(
        "model_misfit", misfit, (0.12, 0.25), f"The fit misses the data by {misfit:.0%}. {_CAUSES}"
    )
    stops = report_stops(sweep, offsets_m, fit.log_stops.imag, fit.used, findings)
    check_revisit(sweep, (nearest_m, np.inf), findings, fit.used)
    grade_separability(channels, findings, SEPARABILITY_LIMITS_DEG, _CAUSES)
    phase_sigma, gain_sigma, bias_sigma_m = fit.sigmas()
    sigma = ChannelErrors(table(phase_sigma), table(gain_sigma * 20 / np.log(10)), table(bias_sigma_m))
    range_m = 1 / max(float(fit.bin_share @ (1 / data.ranges_m)), 1e-3)
    return Estimate(channels, joint=JointFit(sigma, stops, range_m, fit.effective_sine))


def grid_steps(sweep: Sweep) -> IntArray:
    """Each stop in whole pitches, or an error that says what this method needs of the positions."""
    array = sweep.array
    in_pitches = sweep.offsets_m / array.pitch_m
    in_pitches = in_pitches - np.angle(np.exp(2j * np.pi * in_pitches).sum()) / (2 * np.pi)
    steps = np.rint(in_pitches).astype(int)
    miss, gaps = np.abs(in_pitches - steps).max(), np.diff(np.unique(steps))
    span = np.ptp(array.virtual_m[array.on_line][:, 0]) / array.pitch_m
    if miss > GRID_TOLERANCE:
        trouble = f"these miss that grid by up to {miss * array.pitch_m * 1e6:.0f} um"
    elif np.gcd.reduce(gaps) != 1 or gaps.max() > span + 0.5:
        trouble = (
            f"these are multiples of {np.gcd.reduce(gaps)} pitches apart, with gaps of up to {gaps.max()}"
        )
    else:
        return np.asarray(steps - steps.min())
    raise InputError(
        f"ff-joint needs positions that are whole multiples of the array's {array.pitch_m * 1e3:.5f} mm "
        f"pitch apart, with no common factor and no gap wider than the array; {trouble}. Check their scale "
        "and unit. With a near target, nf-joint takes any positions."
    )


def _observe(sweep: Sweep, nearest_m: float) -> Observations:
    """The line's chirps, and the range bins that hold echoes or their skirts."""
    array, chirp, steps = sweep.array, sweep.chirp, grid_steps(sweep)
    across_m = array.virtual_m[array.on_line][:, 0]
    elements = (across_m - across_m.min()) / array.pitch_m
    if np.abs(elements - np.rint(elements)).max() > GRID_TOLERANCE:
        raise InputError(
            f"ff-joint needs evenly spaced virtual elements, which {array.name!r} lacks. Use nf-joint."
        )
    samples = sweep.samples[:, array.on_line]
    profile = range_profile(samples[:, None], chirp)
    if not len(profile.peaks(nearest_m, above_floor_db=1.5)[0]):
        raise UnusableSweep(
            f"No echo stands out from the noise beyond {nearest_m:.1f} m. Face some objects, or record more "
            "loops."
        )
    excess = profile.power[::2] / max(profile.floor, 1e-8 * profile.power.max()) - 1
    range_m = profile.range_m[::2]
    usable = (range_m >= nearest_m) & (range_m < USABLE_RANGE_FRACTION * chirp.max_range_m)
    excess = np.max(
        [np.roll(excess * usable, shift) for shift in range(-_SKIRT_BINS, _SKIRT_BINS + 1)], axis=0
    )
    bins = np.flatnonzero(usable & (excess > max(0.2, 1e-5 * excess.max())))
    baselines_m = array.baseline_m[array.on_line][:, 0]
    return Observations(
        samples, chirp, np.rint(elements).astype(int), steps, array.pitch_m, baselines_m, bins, excess[bins]
    )


def _start(data: Observations, sweep: Sweep, findings: Findings) -> tuple[RedundantFit, BoolArray]:
    """Delays from the power spectra as in Algorithm 1, then gains, live channels and the rail's direction."""
    chirp, some = data.chirp, at_most(16, data.samples)
    window = hann(chirp.n_samples).astype(np.float32)
    levels = power(fft.fft(some * window, 2 * chirp.n_samples))
    # A spoiled stop may be loud; the geometric mean does not let it dominate.
    level = np.exp(np.log(levels + 1e-20).mean(axis=0) + np.euler_gamma)
    noise = (
        np.median(levels.mean(axis=0)[:, _quiet(level.mean(axis=0))], axis=1)
        * np.sum(data.window**2)
        / np.sum(window**2)
    )
    template = np.zeros(level.shape[1])
    lit = np.r_[2 * data.bins, 2 * data.bins + 1]
    template[lit] = np.sqrt(level.mean(axis=0))[lit] - np.sqrt(np.quantile(level.mean(axis=0), 0.2))
    bias_m = spectrum_shifts_m(np.sqrt(level), template, chirp)

    strongest = replace(data, bins=data.bins[np.argsort(-level.mean(axis=0)[2 * data.bins])[:_STARTING_BINS]])
    spectra = strongest.spectra(bias_m, np.zeros(len(strongest.bins)))
    spectra /= np.maximum(np.linalg.norm(spectra, axis=(1, 2), keepdims=True), 1e-30)
    trials = [(*_agree(spectra, replace(data, steps=sign * data.steps).points), sign) for sign in (1, -1)]
    gains, coherence, sign = min(
        trials, key=lambda trial: (1 - np.median(trial[1])) * (1 if trial[2] > 0 else 1.05)
    )
    alive = (coherence > 0.4 * np.median(coherence)) & (np.abs(gains) > 0.03 * np.median(np.abs(gains)))
    if np.median(coherence) < 0.1:
        raise UnusableSweep(f"Channels that pass the same point do not see the same scene there. {_CAUSES}")
    live = np.zeros(sweep.array.shape, bool)
    live[sweep.array.on_line] = alive
    report_dead(sweep.array.on_line & ~live, len(alive), findings)

    receivers = np.nonzero(live)[1]
    noise = np.array([np.median(noise[alive][receivers == receiver]) for receiver in receivers])
    data = replace(
        data,
        samples=data.samples if alive.all() else data.samples[:, alive],
        elements=data.elements[alive] - data.elements[alive].min(),
        baselines_m=data.baselines_m[alive],
        steps=sign * data.steps,
    )
    gains = gains[alive] / np.median(np.abs(gains[alive])) * np.sqrt(np.median(noise))
    return RedundantFit(data, gains, bias_m[alive] - bias_m[alive].mean(), noise), live


def _quiet(level: FloatArray) -> BoolArray:
    inner = np.abs(np.linspace(-1, 1, len(level))) < 0.8
    return np.asarray(inner & (level <= np.quantile(level[inner], 0.3)))


def _agree(spectra: ComplexArray, points: IntArray) -> tuple[ComplexArray, FloatArray]:
    """Gains from the leading eigenvector of the cross-products at shared points, and each one's coherence."""
    n_channels = points.shape[1]
    placed = np.zeros((n_channels, points.max() + 1, spectra.shape[2]), np.complex64)
    placed[np.arange(n_channels), points] = spectra
    energy = power(placed).sum(axis=2)
    size = np.sqrt(energy.sum(axis=1) + 1e-20)
    flat = placed.reshape(n_channels, -1) / size[:, None]
    products, shared = flat @ flat.conj().T, (energy / size[:, None] ** 2) @ (energy > 0).T
    np.fill_diagonal(products, 0)
    np.fill_diagonal(shared, 0)
    phases = np.exp(1j * np.angle(np.linalg.eigh(products)[1][:, -1]))
    for _ in range(3):
        phases = np.exp(1j * np.angle(products @ phases))
    coherence = np.abs(products @ phases) / np.maximum(np.sqrt(shared * shared.T).sum(axis=1), 1e-30)
    return phases * size, coherence
