"""What the residual of the line's channels says of each stop, summed over the bins of a scene."""

import numpy as np

from labcal.arrays import TINY, ComplexArray, FloatArray, power
from labcal.methods.wide.geometry.aperture import Aperture
from labcal.methods.wide.geometry.trajectory import StopMisfit, Trajectory, pose_shapes, yaw_shape

# No bin counts as fitting better than this share of its power, so that no one object sets a stop's pose.
_LEAST_MISFIT = 1e-3


class StopSums:
    """Each bin is weighted by one over its typical residual."""

    def __init__(self, aperture: Aperture, trajectory: Trajectory, rail: ComplexArray) -> None:
        self._view, self._used, self._rail = aperture, trajectory.used, rail
        self.bin_residual, self.bin_echo = np.zeros((2, len(aperture.bins)))
        self._residual, self._echo = np.zeros((2, len(rail)))
        self._by_channel, self._matches = np.zeros((2, len(rail), len(aperture.on_line)), complex)
        self._powers = np.zeros(self._matches.shape)
        self._by_sine, self._sine_echo = np.zeros(rail.shape, complex), np.zeros(len(aperture.sines))

    def add(self, bins: slice, cells: ComplexArray, model: ComplexArray, residual: ComplexArray) -> None:
        """`cells` is C S, (sine, bin, channel). The other two are (stop, bin, channel)."""
        residual_power, echo_power = np.vecdot(residual, residual).real, np.vecdot(model, model).real
        self.bin_residual[bins] = np.median(residual_power[self._used], axis=0)
        self.bin_echo[bins] = np.median(echo_power[self._used], axis=0)
        weights = self._weights(bins)
        self._residual += residual_power @ weights
        self._echo += echo_power @ weights
        weighted = residual * weights.astype(np.float32)[:, None]
        self._by_channel += np.vecdot(model.swapaxes(1, 2), weighted.swapaxes(1, 2))
        if self._view.sweep.is_scan:
            self._by_sine += weighted.reshape(len(model), -1) @ cells.reshape(len(cells), -1).conj().T
            self._sine_echo += power(cells[..., 0]) @ weights

    def add_channels(self, bins: slice, spectra: ComplexArray, residual: ComplexArray) -> None:
        """After `add`, and for the other rows too. Both are (stop, bin, channel)."""
        model = (spectra - residual).swapaxes(1, 2)
        weighted = model * self._weights(bins).astype(np.float32)
        self._matches += np.vecdot(weighted, spectra.swapaxes(1, 2))
        self._powers += np.vecdot(weighted, model).real

    def _weights(self, bins: slice) -> FloatArray:
        return np.asarray(1 / (self.bin_residual[bins] + _LEAST_MISFIT * self.bin_echo[bins] + TINY))

    def misfit(self) -> StopMisfit:
        """A phase x f(u) is fitted by x = sum of Im(conj(model) residual) f / sum of |model|^2 f^2."""
        aperture, echo = self._view, self._echo[:, None] + TINY
        shares = self._sine_echo / (self._sine_echo.sum() + TINY)
        shapes = pose_shapes(aperture)
        shapes = shapes - (shapes @ shares)[:, None]  # d takes what all directions share.
        sizes = np.r_[shapes**2 @ shares + TINY, 1]
        pulls = np.c_[(self._by_sine * self._rail.conj()) @ shapes.T, self._by_channel @ yaw_shape(aperture)]
        noise = self._residual[:, None] / (2 * len(aperture.bins) * aperture.on_line.sum())
        factors = self._matches / (self._powers + TINY)
        return StopMisfit(
            factor=1 + self._by_channel.sum(axis=1) / echo[:, 0],
            residual=self._residual,
            echo=echo[:, 0],
            pose_steps=pulls.imag / (echo * sizes),
            pose_noise=noise / (echo * sizes),
            by_channel=np.log(factors / (factors[self._used].mean(axis=0) + TINY) + TINY),
        )
