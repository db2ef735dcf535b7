"""The fit of A[i, c] = g[c] d[i] exp(j k path(target, c, q_i)) to one point's amplitudes."""

from dataclasses import dataclass, field

import numpy as np

from labcal.arrays import BoolArray, ComplexArray, FloatArray, at_most, phasor, power
from labcal.methods.near_field import place_target
from labcal.methods.stops import drift_rad, rail_phase_rad
from labcal.sweep import Sweep

_ITERATIONS = 4
_NUDGE = 1e-6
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
    expected_range_m: float = field(init=False)
    gains: ComplexArray = field(init=False)
    stops: ComplexArray = field(init=False)
    range_information: float = field(init=False)

    @property
    def target_m(self) -> FloatArray:
        return place_target(self.range_m, self.sine, self.height_m)

    def paths_m(self, more_range_m: float = 0, more_sine: float = 0) -> FloatArray:
        target_m = place_target(self.range_m + more_range_m, self.sine + more_sine, self.height_m)
        return self.sweep.array.paths_m(target_m, self.offsets_m).reshape(len(self.offsets_m), -1)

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
        flat = flat / np.maximum(np.linalg.norm(flat, axis=1, keepdims=True), 1e-30)
        some = at_most(24, flat)
        values, vectors = np.linalg.eigh(some @ some.conj().T)
        self.gains = vectors[:, -1].conj() @ some
        self.stops = flat @ self.gains.conj()
        return float(values[-1] / len(some))

    def aim(self, reach: float) -> None:
        """Turn the target, by at most `reach` in sine, to where the stops' phases line up."""
        ramp = -2 * self.sweep.chirp.wavenumber_rad_per_m * self.offsets_m
        trials = np.arange(-reach, reach, 0.2 / np.ptp(ramp))
        best = trials[np.abs(np.exp(-1j * np.outer(trials, ramp)) @ self.stops).argmax()]
        self.sine = float(np.clip(self.sine + best, -0.95, 0.95))

    def _factor(self, flat: ComplexArray) -> None:
        for _ in range(2):
            self.stops = flat @ (self.weights * self.gains.conj()) / (self.weights @ power(self.gains))
            self.stops /= np.median(np.abs(self.stops[self.used]))
            self.gains = (self.stops.conj() * self.used) @ flat / power(self.stops[self.used]).sum()

    def refine(self, amplitudes: ComplexArray) -> ComplexArray:
        """Gauss-Newton steps; returns the residual, turned so that its imaginary part is phase.

        Range comes from how the wavefront tilts across the array as the rail moves, which neither
        g nor d can imitate. Azimuth comes from d, once drift is out: boresight is square to the rail.
        """
        wavenumber, used = self.sweep.chirp.wavenumber_rad_per_m, self.used
        for iteration in range(_ITERATIONS + 1):
            flat = amplitudes * self.wavefront().conj()
            self._factor(flat)
            model = np.outer(self.stops, self.gains)
            residual = (flat - model) * np.exp(-1j * np.angle(model))
            if iteration == _ITERATIONS:
                break
            by_channel, by_stop = self.weights * power(self.gains), used * power(self.stops)
            per_range = wavenumber * (self.paths_m(more_range_m=_NUDGE) - self.paths_m()) / _NUDGE
            per_sine = wavenumber * (self.paths_m(more_sine=_NUDGE) - self.paths_m()) / _NUDGE
            per_range -= np.average(per_range, axis=1, weights=by_channel)[:, None]
            per_range -= np.average(per_range, axis=0, weights=by_stop)
            self.range_information = float(2 * by_stop @ per_range**2 @ by_channel)
            pull = 2 * used @ (per_range * np.abs(model) * residual.imag) @ self.weights
            scatter = np.average(power(residual) @ self.weights, weights=used) / np.count_nonzero(
                self.weights
            )
            prior = scatter / _BEAT_RANGE_SIGMA_M**2
            step_m = (pull + prior * (self.expected_range_m - self.range_m)) / (
                self.range_information + prior
            )
            self.range_m += float(np.clip(step_m, -0.2 * self.range_m, 0.2 * self.range_m))
            steady_rad = self.stop_phase_rad - drift_rad(self.sweep, self.stop_phase_rad, used)
            turn = np.polyfit(np.average(per_sine, axis=1, weights=by_channel)[used], steady_rad[used], 1)[0]
            self.sine = float(np.clip(self.sine + turn, -0.95, 0.95))
        return np.asarray(residual)
