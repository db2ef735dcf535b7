"""The few point sources that explain one range-Doppler cell, and the velocity that they share.

Velocities that fall into one Doppler bin turn the transmitters differently. But on a small array, two still
targets can look much like one fast one. So each velocity gets its own fit, and the cheapest account wins:

    cost = what is left unexplained, in units of what noise and calibration errors leave on one channel
           + a price for each source + a price for lying beyond the Doppler limit
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from labcal.arrays import TINY, BoolArray, ComplexArray, FloatArray, limited, phasor, power
from labcal.dsp.bin_response import BinResponse

_MAX_SOURCES, _WEAKEST_SHARE = 4, 10 ** (-12 / 10)
# Two sources whose vectors are more alike than this count as one.
_MOST_ALIKE = 0.8
_POINTS_PER_BEAM, _FIT_STEPS, _LONGEST_STEP = 4, 6, 0.2
_NUDGE_SINE, _SETTLED_SINE = 5e-4, 1e-4
# Of two directions that an array cannot tell apart, this picks the one nearer to boresight.
_EDGE_HANDICAP = 0.02
# The share of an echo's power that a plain calibration leaves unexplained: 10 degrees rms.
_MODEL_ERROR = 0.03
# Prices are the logarithms of odds. Few fast targets fold exactly onto zero, where most echoes lie.
_SOURCE_PRICE, _FOLD_PRICE, _FOLD_ONTO_STILL_PRICE = 6.0, 4.0, 9.0
_FOLDS_TRIED, _MOST_UNEXPLAINED, _CHANNELS_PER_FAST_SOURCE = 2, 0.2, 6


@dataclass(frozen=True, eq=False)
class Sources:
    """`sines` are (source, 2), of azimuth and elevation. `powers` and `left` are summed over the channels."""

    sines: FloatArray
    powers: FloatArray
    left: ComplexArray


@dataclass(frozen=True, eq=False)
class Cell:
    """One cell's `used` channels. `noise` is their summed power, and a source must exceed `least_power`."""

    response: BinResponse
    used: BoolArray
    range_m: float
    noise: float
    least_power: float

    @cached_property
    def beam_widths(self) -> FloatArray:
        """In the two sines. Infinite along an axis in which the channels do not differ."""
        extents_m = np.ptp(self._places_m, axis=0)
        return np.where(
            extents_m > 0, self.response.chirp.wavelength_m / np.maximum(2 * extents_m, TINY), np.inf
        )

    def unfold(self, trials: ComplexArray, is_still: bool) -> tuple[int, Sources]:
        """Which of the (velocity, channel) amplitudes to believe. The first is within the Doppler limit."""
        n_channels, energy = trials.shape[1], float(power(trials[0]).sum())
        unit = (self.noise + _MODEL_ERROR * energy) / n_channels

        def cost(sources: Sources) -> float:
            return float(power(sources.left).sum() / unit + _SOURCE_PRICE * len(sources.powers))

        fold, best = 0, self.fit(trials[0], min(_MAX_SOURCES, max(n_channels // 2, 1)))
        price = _FOLD_ONTO_STILL_PRICE if is_still else _FOLD_PRICE
        to_beat = cost(best) - price
        if to_beat < _SOURCE_PRICE:
            return fold, best
        most = int(np.clip(n_channels // _CHANNELS_PER_FAST_SOURCE + (not is_still), 1, _MAX_SOURCES))
        focus = [self._strongest(amplitudes)[1] for amplitudes in trials[1:]]
        for trial in 1 + np.argsort(focus)[::-1][:_FOLDS_TRIED]:
            rival = self.fit(trials[trial], most)
            unexplained = power(rival.left).sum() - self.noise * (1 + 2 / np.sqrt(n_channels))
            if unexplained < _MOST_UNEXPLAINED * energy and cost(rival) < to_beat:
                fold, best, to_beat = int(trial), rival, cost(rival)
        return fold, best

    def fit(self, amplitudes: ComplexArray, most: int) -> Sources:
        """Add the strongest source of what is left and refit all, for as long as each is worth listing."""
        found = self._refined(amplitudes, self._strongest(amplitudes)[0][None])
        while len(found.powers) < most:
            least = max(_WEAKEST_SHARE * found.powers.max(), self.least_power)
            if power(found.left).sum() < least / 10:  # Close pairs leave a tenth of the weaker's power.
                break
            more = self._refined(amplitudes, np.r_[found.sines, self._strongest(found.left)[0][None]])
            if more.powers.min() < max(_WEAKEST_SHARE * more.powers.max(), self.least_power):
                break
            if self._coherence(more.sines) > _MOST_ALIKE:
                break
            found = more
        return found

    @cached_property
    def _places_m(self) -> FloatArray:
        return np.asarray(self.response.array.virtual_m[self.used][:, :2].round(5))

    def _vectors(self, sines: FloatArray) -> ComplexArray:
        """(source, channel), of unit length."""
        ahead = np.sqrt(np.maximum(1 - np.sum(sines**2, axis=1), 0))
        vectors = self.response.vectors(self.range_m, np.c_[sines, ahead])[:, self.used]
        return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))

    @cached_property
    def _grid(self) -> tuple[FloatArray, FloatArray, ComplexArray, ComplexArray]:
        """The two axes, the probes at each azimuth, and what each elevation turns them by."""
        across, up = (
            np.linspace(-1, 1, 2 * max(round(_POINTS_PER_BEAM / width), 16) + 1)
            if width < np.inf
            else np.zeros(1)
            for width in self.beam_widths
        )
        probes = self._vectors(np.c_[across, np.zeros(len(across))]).conj()
        turns = phasor(2 * self.response.chirp.wavenumber_rad_per_m * np.outer(self._places_m[:, 1], up))
        return across, up, probes, turns

    def _strongest(self, amplitudes: ComplexArray) -> tuple[FloatArray, float]:
        across, up, probes, turns = self._grid
        off_axis = across[:, None] ** 2 + up**2
        level = power(probes @ (amplitudes.astype(np.complex64)[:, None] * turns))
        level *= (off_axis <= 1) * (1 - _EDGE_HANDICAP * off_axis)
        column, row = np.unravel_index(level.argmax(), level.shape)
        return np.array([across[column], up[row]]), float(level.max())

    def _refined(self, amplitudes: ComplexArray, sines: FloatArray) -> Sources:
        """Gauss-Newton on the directions, with the sources' own amplitudes projected out."""
        axes = np.flatnonzero(np.isfinite(self.beam_widths))
        nudges = np.r_[np.zeros((1, 2)), _NUDGE_SINE * np.eye(2)[axes]]
        for step in range(_FIT_STEPS + 1):
            vectors, *nudged = np.split(self._vectors((sines + nudges[:, None]).reshape(-1, 2)), len(nudges))
            inverse = np.linalg.pinv(vectors.T)
            strengths = inverse @ amplitudes
            found = Sources(sines, power(strengths), amplitudes - strengths @ vectors)
            if step == _FIT_STEPS or not nudged:
                break
            slopes = np.concatenate([(one - vectors) * strengths[:, None] for one in nudged]).T / _NUDGE_SINE
            slopes -= vectors.T @ (inverse @ slopes)
            normal, pull = (slopes.conj().T @ slopes).real, (slopes.conj().T @ found.left).real
            moves = np.linalg.lstsq(normal, pull, rcond=None)[0].reshape(len(axes), -1).T
            if np.all(np.abs(moves) < _SETTLED_SINE):
                break
            sines = sines.copy()
            sines[:, axes] += limited(moves / self.beam_widths[axes], _LONGEST_STEP) * self.beam_widths[axes]
            sines /= np.maximum(np.linalg.norm(sines, axis=1, keepdims=True), 1)
        order = np.argsort(-found.powers)
        return replace(found, sines=found.sines[order], powers=found.powers[order])

    def _coherence(self, sines: FloatArray) -> float:
        vectors = self._vectors(sines)
        return float(np.abs(np.triu(vectors @ vectors.conj().T, 1)).max())
