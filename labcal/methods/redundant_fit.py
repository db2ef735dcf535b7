"""The fit of Z[i, c, bin] = g[c] d[i] P[c, bin] H[x_c + q_i, bin], with the scene H unknown.

This is radio astronomy's redundant-baseline calibration. H is eliminated in closed form, so
each Gauss-Newton step moves all channels and stops at once, and the last one gives their
covariance. Residuals are uncorrelated with the H fitted to them, so noise biases no gain.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, sparse

from labcal.arrays import BoolArray, ComplexArray, FloatArray, IntArray, phasor, power, without_line
from labcal.chirp import Chirp
from labcal.methods.estimate import TYPICAL_COMMON_BIAS_M
from labcal.spectrum import hann, tukey

_TAPERED = 0.12
_MAX_STEPS = 14
_BINS_PER_GROUP = 4


@dataclass(frozen=True, eq=False)
class Observations:
    """`samples` are (stop, channel, sample). Channel c stands at point elements[c] + steps[i] at stop i."""

    samples: ComplexArray
    chirp: Chirp
    elements: IntArray
    steps: IntArray
    pitch_m: float
    baselines_m: FloatArray
    bins: IntArray
    echo_to_noise: FloatArray

    @property
    def points(self) -> IntArray:
        return np.asarray(self.steps[:, None] - self.steps.min() + self.elements)

    @property
    def window(self) -> FloatArray:
        return tukey(self.chirp.n_samples, _TAPERED)

    @property
    def ranges_m(self) -> FloatArray:
        return np.asarray(self.bins * self.chirp.range_resolution_m - TYPICAL_COMMON_BIAS_M)

    def detour_m(self, sine_squared: FloatArray) -> FloatArray:
        """A TX-RX pair's path less its midpoint's, (d^2 - (d.u)^2) / 4R, as (channel, bin)."""
        return np.outer(self.baselines_m**2, (1 - sine_squared) / (4 * self.ranges_m))

    def spectra(self, bias_m: FloatArray, sine_squared: FloatArray) -> ComplexArray:
        """(stop, channel, bin), with the channels' delays and detours taken out."""
        undelay = phasor(-np.outer(bias_m, self.chirp.beat_rad_per_m)) * self.window.astype(np.float32)
        shortcut = phasor(-self.chirp.wavenumber_rad_per_m * self.detour_m(sine_squared))
        spectra = np.empty((*self.samples.shape[:2], len(self.bins)), np.complex64)
        for stop, chirps in enumerate(self.samples):  # One stop at a time stays in the cache.
            np.multiply(
                fft.fft(chirps * undelay, overwrite_x=True).take(self.bins, 1), shortcut, out=spectra[stop]
            )
        return spectra


class RedundantFit:
    """Gains are kept as logarithms: the real part in nepers, the imaginary part in radians."""

    def __init__(
        self, data: Observations, gains: ComplexArray, bias_m: FloatArray, noise: FloatArray
    ) -> None:
        self.data, self.log_gains, self.bias_m, self._noise = data, np.log(gains), bias_m, noise
        self.log_stops = np.zeros(len(data.steps), complex)
        self.used: BoolArray = np.ones(len(data.steps), bool)
        self.sine_squared, self.sine = np.zeros(len(data.bins)), np.zeros(len(data.bins))
        n_stops, n_channels = data.points.shape
        stop, channel = np.indices((n_stops, n_channels)).reshape(2, -1)
        self._by_point, by_channel, by_stop = (
            _incidence(index) for index in (data.points.ravel(), channel, stop)
        )
        self._phase_design = sparse.vstack([by_channel, by_stop]).tocsr()
        self._delay_design = by_channel

    def converge(self) -> None:
        for _ in range(_MAX_STEPS):
            if self._step() < 1:
                break

    def _step(self) -> float:
        """One step; returns its size against what is worth another."""
        data, points, n_channels = self.data, self.data.points, len(self.log_gains)
        gains = np.exp(self.log_stops[:, None] + self.log_gains)
        matched = gains.conj() * self.used[:, None] / self._noise
        self._weights = (matched * gains).real.ravel()
        self._coverage = np.maximum(self._by_point @ self._weights, 1e-30)
        residual = data.spectra(self.bias_m, self.sine_squared)
        gather = self._by_point.multiply(matched.ravel() / self._coverage[points.ravel()]).astype(
            np.complex64
        )
        scene = gather.tocsr() @ residual.reshape(points.size, -1)
        residual_power = np.empty(residual.shape, np.float32)
        for stop, at_stop in enumerate(residual):
            at_stop -= gains[stop, :, None].astype(np.complex64) * scene[points[stop]]
            residual_power[stop] = power(at_stop)

        freedom = np.maximum(1 - self._weights.reshape(points.shape) / self._coverage[points], 0)
        per_noise = (self.used[:, None] / self._noise).astype(np.float32)
        variance = np.tensordot(per_noise, residual_power, 2) / freedom[self.used].sum()
        variance = np.maximum(variance, 1e-4 * variance.max())
        self.stop_residual = (
            residual_power.sum(axis=2) @ (1 / self._noise) / np.maximum(freedom.mean(axis=1), 0.05)
        )
        scene_noise = variance / self._coverage[:, None]
        echo = data.echo_to_noise * self._coverage[:, None]
        self._trust = (echo / (1 + echo) / variance).astype(np.float32)
        self._residual, self._matched, self._scene = residual, matched, scene
        self._slope = self._weighted_in_time(scene)
        echo_power = power(scene) - scene_noise * (self._coverage[:, None] > 1e-30)
        self.echo_per_stop = float(self._coverage @ echo_power.sum(axis=1) / self.used.sum())
        self.bin_share = np.maximum(self._coverage @ (self._trust * echo_power), 0)
        self.bin_share /= max(self.bin_share.sum(), 1e-30)
        self._noise_inflation = float(
            self._coverage
            @ np.sum(self._trust**2 * variance * power(scene), axis=1)
            / max(self._coverage @ np.sum(self._trust * echo_power, axis=1), 1e-30)
        )
        self._build_information(echo_power)

        probes = (np.stack([scene, self._slope], axis=-1) * self._trust[..., None]).conj()
        scores = np.array(
            [
                np.matmul(at_stop[:, None], probes[at])[:, 0]
                for at_stop, at in zip(residual, points, strict=True)
            ]
        )
        along, sloping = (scores * matched[..., None]).reshape(-1, 2).T
        n_phases = self._phase_design.shape[0]
        step = np.linalg.solve(
            self._information, np.r_[self._phase_design @ along.imag, self._delay_design @ sloping.imag]
        )
        growth = np.linalg.solve(self._information[:n_phases, :n_phases], self._phase_design @ along.real)
        change = np.clip(growth, -0.5, 0.5) + 1j * np.clip(step[:n_phases], -1, 1)
        delay_rad = np.clip(step[n_phases:], -0.5, 0.5)
        self.log_gains += change[:n_channels]
        self.log_stops += change[n_channels:]
        self.bias_m = self.bias_m + (delay_rad - delay_rad.mean()) / data.chirp.beat_rad_per_m.std()
        turned = self._update_directions(scene, scene_noise)
        moved = np.median(np.abs(change[:n_channels] - change[:n_channels].mean()) + np.abs(delay_rad))
        precision = np.median(np.diag(self._information)[:n_channels]) ** -0.5
        return float(max(moved / (precision + 2e-4), turned / 0.005))

    def _weighted_in_time(self, scene: ComplexArray) -> ComplexArray:
        """How H changes with a delay, in units of the rms phase that the delay gives along the chirp."""
        beat = self.data.chirp.beat_rad_per_m
        whole = np.zeros((len(scene), len(beat)), np.complex64)
        whole[:, self.data.bins] = scene
        return np.asarray(
            fft.fft(fft.ifft(whole) * (beat / beat.std()).astype(np.float32))[:, self.data.bins]
        )

    def _build_information(self, echo_power: FloatArray) -> None:
        """The normal matrix of (channel phases, stop phases, channel delays), with H eliminated."""

        def block(left: sparse.csr_array, right: sparse.csr_array, per_point: FloatArray) -> FloatArray:
            direct = left.multiply(self._weights * (per_point @ self._by_point)) @ right.T
            left_at, right_at = (
                (side.multiply(self._weights) @ self._by_point.T).toarray() for side in (left, right)
            )
            return np.asarray(direct.toarray() - (left_at * (per_point / self._coverage)) @ right_at.T)

        def energy(bin_power: FloatArray) -> FloatArray:
            return np.asarray(np.sum(self._trust * bin_power, axis=1, dtype=float))

        level = np.maximum(energy(echo_power), 0)
        slope = np.maximum(energy(power(self._slope) - power(self._scene) + echo_power), 0.3 * level)
        bound = 0.9 * np.sqrt(level * slope)
        mixed = np.clip(energy((self._slope * self._scene.conj()).real), -bound, bound)
        phases, delays = self._phase_design, self._delay_design
        cross = block(phases, delays, mixed)
        information = np.block(
            [[block(phases, phases, level), cross], [cross.T, block(delays, delays, slope)]]
        )
        # The ridge stands in for a choice of common phase, delay and tilt, which the data do not fix.
        self._information = information + 1e-6 * (np.diag(information).mean() + 1e-30) * np.eye(
            len(information)
        )

    def _update_directions(self, scene: ComplexArray, scene_noise: FloatArray) -> float:
        """Each bin's mean sin and sin^2 of azimuth, from H's own spectrum along the rail."""
        window, n_angles = hann(len(scene)), 2 * len(scene)
        seen = self._coverage > 1e-30
        spectrum = (
            power(fft.fft(scene * window[:, None], n_angles, axis=0)) - (window**2 * seen) @ scene_noise
        )
        sines = -fft.fftfreq(n_angles) * self.data.chirp.wavelength_m / (2 * self.data.pitch_m)
        total = np.maximum(spectrum.sum(axis=0), 1e-30)
        before, self.sine_squared = self.sine_squared, np.clip(sines**2 @ spectrum / total, 0, 0.8)
        self.sine = np.clip(sines @ spectrum / total, -1, 1)
        return float(abs(self.bin_share @ (self.sine_squared - before)))

    @property
    def effective_sine(self) -> float:
        """How far off boresight the echoes lie. Objects to left and right cancel only if they are many."""
        by_group = np.add.reduceat(self.bin_share * self.sine, np.arange(0, len(self.sine), _BINS_PER_GROUP))
        return float(max(abs(by_group.sum()), np.linalg.norm(by_group)))

    def sigmas(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each channel's standard deviation in radians, nepers and metres, common parts aside.

        The model's own covariance, plus whatever more the range bins disagree by: an object's
        unknown elevation biases all its observations alike, and shows only against other objects.
        """
        data, n_channels, n_phases = self.data, len(self.log_gains), self._phase_design.shape[0]
        power_window, beat = data.window**2, data.chirp.beat_rad_per_m

        def taper_cost(weight: FloatArray) -> float:
            return float(
                np.sum(weight * power_window**2) / np.sum(weight * power_window) / power_window.mean()
            )

        def without_mean(values: FloatArray) -> FloatArray:
            return np.asarray(values - values.mean(axis=0))

        def without_tilt(values: FloatArray) -> FloatArray:
            return without_line(values, data.elements.astype(float))

        by_group = self._scores_by_group()
        covariance = np.linalg.inv(self._information)
        gain_covariance = np.linalg.inv(self._information[:n_phases, :n_phases])
        shifts = covariance @ by_group.imag, gain_covariance @ by_group[:n_phases].real
        parts = (
            (covariance[:n_channels, :n_channels], shifts[0][:n_channels], without_tilt, np.ones_like(beat)),
            (
                gain_covariance[:n_channels, :n_channels],
                shifts[1][:n_channels],
                without_tilt,
                np.ones_like(beat),
            ),
            (covariance[n_phases:, n_phases:], shifts[0][n_phases:], without_mean, beat**2),
        )
        sigmas = []
        for block, shift, gauge, weight in parts:
            variance = (
                np.maximum(np.diag(gauge(gauge(block).T)), 0) / 2 * self._noise_inflation * taper_cost(weight)
            )
            scatter = np.mean(np.sum(gauge(shift) ** 2, axis=1))
            sigmas.append(np.sqrt(variance + max(scatter - variance.mean(), 0)))
        return sigmas[0], sigmas[1], sigmas[2] / beat.std()

    def _scores_by_group(self) -> ComplexArray:
        """The gradient that each small group of range bins contributes, (parameter, group)."""
        n_stops, n_channels = self.data.points.shape
        scores = np.zeros((2 * n_channels + n_stops, len(self.data.bins)), np.complex64)
        along, sloping = (self._scene * self._trust).conj(), (self._slope * self._trust).conj()
        for stop, at in enumerate(self.data.points):
            weighted = self._residual[stop] * self._matched[stop, :, None].astype(np.complex64)
            score = weighted * along[at]
            scores[:n_channels] += score
            scores[n_channels + stop] = score.sum(axis=0)
            scores[n_channels + n_stops :] += weighted * sloping[at]
        return np.add.reduceat(scores, np.arange(0, len(self.data.bins), _BINS_PER_GROUP), axis=1)


def _incidence(index: IntArray) -> sparse.csr_array:
    """The matrix that sums observations by `index`."""
    return sparse.csr_array((np.ones(len(index)), (index, np.arange(len(index)))))
