"""The fit of A[i, c] = g[c] d[i] exp(j k path(target, c, q_i)) to one point's amplitudes."""

from dataclasses import dataclass, field

import numpy as np

from labcal.arrays import TINY, BoolArray, ComplexArray, FloatArray, at_most, phasor, power, without_line
from labcal.diagnostics.stops import drift_rad, rail_phase_rad
from labcal.model.forward import TargetShape, glint_paths_m, legs_m, on_rail, place_target
from labcal.model.sweep import Sweep

_ITERATIONS = 4
_NUDGE = 1e-6
_FACTOR_ITERATIONS, _STARTING_STOPS = 2, 24
# A step changes the range by this share at most. A last step under this share means convergence.
_MAX_RANGE_STEP, _SETTLED_RANGE_STEP = 0.2, 1e-3
_MAX_SINE = 0.95
# Patterns turn by about 20 degrees per unit of sine. Against 2 k x, at this rms x, that is 0.5 % of range.
_LEAST_ARRAY_RMS_M = 8e-3
# A rail is taken to bow by this much over a sweep.
_BOW_SIGMA_M = 15e-6
# Directions that line the stops up at least this well, against the best, are its aliases.
_ALIAS_SHARE = 0.9
_RANGE_PRIOR_WEIGHT = 1e-3
# Trial directions lie this far apart, in radians of phase across the sweep.
_AIM_STEP_RAD = 0.2
# The beat frequency gives the range but for the board's common bias. That matters only to a tiny aperture.
_BEAT_RANGE_SIGMA_M = 0.05


@dataclass
class PointFit:
    """Amplitudes are (stop, channel). `weights` are each channel's inverse noise, zero if it is dead."""

    sweep: Sweep
    offsets_m: FloatArray
    range_m: float
    sine: float
    height_m: float
    used: BoolArray
    weights: FloatArray
    shape: TargetShape
    expected_range_m: float = field(init=False)
    gains: ComplexArray = field(init=False)
    stops: ComplexArray = field(init=False)
    range_information: float = field(init=False)
    has_converged: bool = field(init=False)

    @property
    def target_m(self) -> FloatArray:
        return place_target(self.range_m, self.sine, self.height_m)

    def paths_m(self, more_range_m: float = 0, more_sine: float = 0) -> FloatArray:
        target_m = place_target(self.range_m + more_range_m, self.sine + more_sine, self.height_m)
        direction = 1 if self.offsets_m @ self.sweep.offsets_m >= 0 else -1
        tx_m, rx_m = (
            on_rail(side_m, self.offsets_m) for side_m in (self.sweep.tx_m(direction), self.sweep.array.rx_m)
        )
        return glint_paths_m(tx_m, rx_m, target_m, self.shape).reshape(len(self.offsets_m), -1)

    @property
    def takes_range_from_rail(self) -> bool:
        """A small array's tilt says less of the range than its antennas' patterns do."""
        return bool(self.sweep.array.virtual_m[..., 0].std() < _LEAST_ARRAY_RMS_M)

    def wavefront(self) -> ComplexArray:
        return phasor(self.sweep.chirp.echo_phase_rad(self.paths_m()))

    @property
    def stop_phase_rad(self) -> FloatArray:
        return np.asarray(np.angle(self.stops * self.stops[self.used].sum().conj()))

    @property
    def rail_rad(self) -> FloatArray:
        return rail_phase_rad(self.sweep, self.offsets_m, self.stop_phase_rad, self.used)

    def start(self, amplitudes: ComplexArray) -> float:
        """Factor from scratch; return the share of power explained. Every stop counts alike, however loud."""
        flat = amplitudes * self.wavefront().conj()
        flat = flat / np.maximum(np.linalg.norm(flat, axis=1, keepdims=True), TINY)
        some = at_most(_STARTING_STOPS, flat)
        values, vectors = np.linalg.eigh(some @ some.conj().T)
        self.gains = vectors[:, -1].conj() @ some
        self.stops = flat @ self.gains.conj()
        return float(values[-1] / len(some))

    def aim(self, ranges_m: FloatArray, reach: float) -> None:
        """Move the target to where the stops' phases line up, by at most `reach` in sine.

        Of directions that do so about equally well, the nearest is taken.
        """
        wavenumber = self.sweep.chirp.wavenumber_rad_per_m
        centre_m = on_rail(np.zeros((1, 3)), self.offsets_m)[:, 0]
        step = _AIM_STEP_RAD / (2 * wavenumber * np.ptp(self.offsets_m))
        sines = np.arange(max(self.sine - reach, -_MAX_SINE), min(self.sine + reach, _MAX_SINE) + step, step)
        seen = (
            self.stops
            / np.maximum(np.abs(self.stops), TINY)
            * phasor(2 * wavenumber * legs_m(centre_m, self.target_m))
        )
        trials_m = (place_target(range_m, sines, self.height_m) for range_m in ranges_m)
        coherence = np.array(
            [np.abs(phasor(-2 * wavenumber * legs_m(centre_m, trial_m)) @ seen) for trial_m in trials_m]
        )
        # With a short sweep all ranges do alike, and the expected one wins.
        doubt = ((ranges_m - self.expected_range_m) / _BEAT_RANGE_SIGMA_M) ** 2
        best = int(np.argmax(coherence.max(axis=1) * (1 - _RANGE_PRIOR_WEIGHT * doubt)))
        level = np.r_[0, coherence[best], 0]
        peaks = (level[1:-1] >= np.maximum(level[:-2], level[2:])) & (
            level[1:-1] >= _ALIAS_SHARE * level.max()
        )
        self.range_m = float(ranges_m[best])
        self.sine = float(min(sines[peaks], key=lambda sine: abs(sine - self.sine)))

    def refine(self, amplitudes: ComplexArray) -> ComplexArray:
        """Gauss-Newton steps; returns the residual, turned so that its imaginary part is phase.

        Range comes from how the wavefront tilts across the array as the rail moves, which neither
        g nor d can imitate. Azimuth comes from d, once drift is out: boresight is square to the rail.
        SciPy's least_squares cannot take that last condition, which is a gauge and not a residual.
        """
        for _ in range(_ITERATIONS):
            residual = self._refactor(amplitudes)
            per_range, per_sine = self._phase_derivatives()
            range_step = _range_step_by_rail_m if self.takes_range_from_rail else _range_step_m
            step_m, self.range_information = range_step(self, per_range, residual)
            turn = _sine_step(self, per_sine)
            self.range_m += float(
                np.clip(step_m, -_MAX_RANGE_STEP * self.range_m, _MAX_RANGE_STEP * self.range_m)
            )
            self.sine = float(np.clip(self.sine + turn, -_MAX_SINE, _MAX_SINE))
        self.has_converged = abs(step_m) < _SETTLED_RANGE_STEP * self.range_m
        return self._refactor(amplitudes)

    def _refactor(self, amplitudes: ComplexArray) -> ComplexArray:
        flat = amplitudes * self.wavefront().conj()
        self.stops, self.gains = _factor(flat, self.gains, self.weights, self.used)
        model = np.outer(self.stops, self.gains)
        return np.asarray((flat - model) * np.exp(-1j * np.angle(model)))

    def _phase_derivatives(self) -> tuple[FloatArray, FloatArray]:
        """k d(path) / d(range) and k d(path) / d(sine), each (stop, channel)."""
        per_nudge, paths_m = self.sweep.chirp.wavenumber_rad_per_m / _NUDGE, self.paths_m()
        return (
            per_nudge * (self.paths_m(more_range_m=_NUDGE) - paths_m),
            per_nudge * (self.paths_m(more_sine=_NUDGE) - paths_m),
        )


def _factor(
    flat: ComplexArray, gains: ComplexArray, weights: FloatArray, used: BoolArray
) -> tuple[ComplexArray, ComplexArray]:
    """In turn, d = sum_c w conj(g) A / sum_c w |g|^2 and g = sum_i conj(d) A / sum_i |d|^2."""
    for _ in range(_FACTOR_ITERATIONS):
        stops = flat @ (weights * gains.conj()) / (weights @ power(gains))
        stops /= np.median(np.abs(stops[used]))
        gains = (stops.conj() * used) @ flat / power(stops[used]).sum()
    return stops, gains


def _range_step_m(fit: PointFit, per_range: FloatArray, residual: ComplexArray) -> tuple[float, float]:
    """step = (J' W r + prior (expected - range)) / (J' W J + prior); and the information J' W J."""
    pull, information, scatter = _range_by_array(fit, per_range, residual)
    prior = scatter / _BEAT_RANGE_SIGMA_M**2
    return (pull + prior * (fit.expected_range_m - fit.range_m)) / (information + prior), information


def _range_by_array(
    fit: PointFit, per_range: FloatArray, residual: ComplexArray
) -> tuple[float, float, float]:
    """J' W r, J' W J, and the residual's variance under those weights.

    J is the derivative in range, less the means over channels and stops that d and g absorb.
    """
    by_channel, by_stop = fit.weights * power(fit.gains), fit.used * power(fit.stops)
    jacobian = per_range - np.average(per_range, axis=1, weights=by_channel)[:, None]
    jacobian -= np.average(jacobian, axis=0, weights=by_stop)
    information = 2 * by_stop @ jacobian**2 @ by_channel
    pull = 2 * fit.used @ (jacobian * np.abs(np.outer(fit.stops, fit.gains)) * residual.imag) @ fit.weights
    scatter = np.average(power(residual) @ fit.weights, weights=fit.used) / np.count_nonzero(fit.weights)
    return float(pull), float(information), float(scatter)


def _range_step_by_rail_m(
    fit: PointFit, per_range: FloatArray, residual: ComplexArray
) -> tuple[float, float]:
    """The same step from the curve of d's phase along the rail, which is taken to be straight.

    The array has a say too. But what it misfits is mostly its patterns, so that is taken not to average out.
    """
    by_stop = np.average(per_range, axis=1, weights=fit.weights * power(fit.gains))
    curve, rail_rad = without_line(by_stop[fit.used], fit.offsets_m[fit.used]), fit.rail_rad[fit.used]
    bow_rad = 2 * fit.sweep.chirp.wavenumber_rad_per_m * _BOW_SIGMA_M
    information, prior = np.mean(curve**2) / bow_rad**2, _BEAT_RANGE_SIGMA_M**-2
    array_pull, array_information, scatter = _range_by_array(fit, per_range, residual)
    variance = scatter * fit.used.sum() * np.count_nonzero(fit.weights) + TINY
    pull = np.mean(curve * rail_rad) / bow_rad**2 + array_pull / variance
    information += array_information / variance
    return float((pull + prior * (fit.expected_range_m - fit.range_m)) / (information + prior)), float(
        information + prior
    )


def _sine_step(fit: PointFit, per_sine: FloatArray) -> float:
    """The slope of d's phase, less drift, against what a change of sine does to each stop."""
    steady_rad = fit.stop_phase_rad - drift_rad(fit.sweep, fit.stop_phase_rad, fit.used)
    by_stop = np.average(per_sine, axis=1, weights=fit.weights * power(fit.gains))
    return float(np.polyfit(by_stop[fit.used], steady_rad[fit.used], 1)[0])
