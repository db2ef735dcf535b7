"""Where a reflector stands, from its echo in channels whose errors may be large."""

import numpy as np

from labcal.arrays import BoolArray, ComplexArray, FloatArray, phasor, power
from labcal.dsp.corner_beam import CornerBeam, fit_corner_beam
from labcal.model.chirp import Chirp
from labcal.model.echo import direction_of_sines, mid_chirp_vectors
from labcal.model.forward import place_target
from labcal.model.geometry import AntennaArray
from labcal.model.separable import chip_phases

# Beyond these sines the antennas hardly see. Channels that are inverted in turn would pass for an echo there.
_WIDEST = np.array([0.9, 0.75])
_SINES, _UP_SINES = np.linspace(-_WIDEST[0], _WIDEST[0], 361), np.linspace(-_WIDEST[1], _WIDEST[1], 31)
_ROUNDS, _NUDGE = 4, 1e-4
# A reflector stands within some degrees of the radar's height, and a chip's own antennas scatter by this.
_UP_SINE_SIGMA, _ANTENNA_SIGMA_RAD = 0.1, np.radians(1)


class DirectionFinder:
    """A direction is (sine, up sine). `amplitudes` are (tx, rx), and zero where a channel is unknown."""

    def __init__(self, amplitudes: ComplexArray, array: AntennaArray, chirp: Chirp, range_m: float) -> None:
        self._amplitudes, self._array, self._chirp, self._range_m = amplitudes, array, chirp, range_m
        self.live: BoolArray = amplitudes != 0

    def ratio(self, direction: FloatArray) -> ComplexArray:
        """Each live channel's amplitude over a flawless board's."""
        return np.asarray(self._amplitudes[self.live] / self.flawless(direction[0], direction[1]))

    def flawless(self, sines: FloatArray | float, up_sine: float) -> ComplexArray:
        """(*sine, live channel)."""
        directions = direction_of_sines(sines, up_sine)
        vectors = mid_chirp_vectors(self._array, self._chirp, directions.reshape(-1, 3), self._range_m)
        return vectors[:, self.live].reshape(*directions.shape[:-1], -1)

    def corner_beam(self, direction: FloatArray) -> CornerBeam | None:
        point_m = place_target(self._range_m, direction[0], direction[1] * self._range_m)
        return fit_corner_beam(self._amplitudes, self._array, self._chirp, point_m)

    def as_one_array(self) -> FloatArray:
        return self.within(np.ones((self.live.sum(), 2)))

    def within(self, chips: FloatArray) -> FloatArray:
        """The direction that fits best if each chip has a phase of its own. `chips` is from `chips_of`."""
        # Only channels that share both chips add up in phase, whatever the chips have done.
        groups = np.unique(chips, axis=0, return_inverse=True)[1].ravel()
        members, turns = np.eye(groups.max() + 1)[groups], phasor(np.angle(self._amplitudes[self.live]))
        has_rows = not self._array.on_line[self.live].all()
        up_sines = np.array(sorted(_UP_SINES, key=abs) if has_rows else [0.0])
        level = np.array([power(turns / self.flawless(_SINES, up) @ members).sum(axis=1) for up in up_sines])
        level[np.add.outer(up_sines**2, _SINES**2) > 1] = 0
        row, column = np.unravel_index(level.argmax(), level.shape)
        return self.refined(np.array([_SINES[column], up_sines[row]]), chips)

    def refined(self, direction: FloatArray, chips: FloatArray) -> FloatArray:
        """By Gauss-Newton steps on the phases."""
        within_chips = np.eye(len(chips)) - chips @ np.linalg.pinv(chips)
        prior = np.diag([0, (_ANTENNA_SIGMA_RAD / _UP_SINE_SIGMA) ** 2 * self.live.shape[1]])
        for _ in range(_ROUNDS):
            ratio = self.ratio(direction)
            left_rad = np.angle(ratio * np.exp(-1j * chips @ chip_phases(ratio, chips)))
            nudged_rad = np.array(
                [np.angle(ratio / self.ratio(direction + _NUDGE * one)) for one in np.eye(2)]
            )
            slopes = within_chips @ nudged_rad.T / _NUDGE
            normal, gradient = slopes.T @ slopes + prior, slopes.T @ left_rad - prior @ direction
            direction = np.clip(
                direction + np.linalg.lstsq(normal, gradient, rcond=None)[0], -_WIDEST, _WIDEST
            )
        return direction
