"""The radar's own antennas as a ruler.

Channel a in one frame sees what channel b saw in another, if the radar has moved by x_b - x_a in between.
How alike they are is |correlation|^2 over the range bins, in which both channels' gains and phases cancel.
"""

from dataclasses import dataclass

import numpy as np

from labcal.arrays import TINY, BoolArray, ComplexArray, FloatArray, IntArray, at_most, power
from labcal.dsp.spectrum import bin_ranges_m, range_fft, usable_bins
from labcal.errors import InputError
from labcal.model.chirp import Chirp
from labcal.model.forward import NEAREST_ECHO_M
from labcal.model.geometry import AntennaArray

_SAME_PLACE_M = 1e-5
# Pairs farther apart have unlike baselines, and so see a near object or a double bounce differently.
_LONGEST_LAG_PITCHES, _PAIRS_PER_LAG = 24, 6
_LEAST_LAGS = 7
# Near echoes may travel with the radar, as a hand does. They are used only if there is little else.
_LEAST_FAR_BINS, _MOST_BINS = 24, 160
_FLOOR_QUANTILE, _OVER_NOISE, _DYNAMIC_RANGE = 0.1, 3.0, 1e-4
_FRAMES_FOR_LEVELS = 16


class UnusableMotion(InputError):
    """A recording whose frames cannot be placed along a line."""


@dataclass(frozen=True, eq=False)
class Ruler:
    """Pairs of channels in one row, grouped by their lag x_earlier - x_later. Channels are numbered flat.

    `means` is (pair, lag), and averages the pairs of each lag.
    """

    lags_m: FloatArray
    earlier: IntArray
    later: IntArray
    means: FloatArray

    @classmethod
    def of(cls, array: AntennaArray, live: BoolArray) -> "Ruler":
        places_m, baselines_m = array.virtual_m.reshape(-1, 3), array.baseline_m.reshape(-1, 3)
        apart_m = places_m[:, None] - places_m
        usable = np.outer(live, live) & (np.abs(apart_m[..., 1:]).max(axis=-1) < _SAME_PLACE_M)
        lag_m = np.rint(apart_m[..., 0] / _SAME_PLACE_M) * _SAME_PLACE_M
        pitch_m = lag_m[usable & (lag_m > 0)].min(initial=np.inf)
        usable &= (lag_m >= 0) & (lag_m < (_LONGEST_LAG_PITCHES + 0.5) * pitch_m)
        unlike = np.rint(np.linalg.norm(baselines_m[:, None] - baselines_m, axis=-1) / _SAME_PLACE_M)
        # Ties are broken at random, which spreads the pairs over the antennas.
        candidates = np.random.default_rng(0).permutation(np.argwhere(usable))
        candidates = candidates[np.argsort(unlike[*candidates.T], kind="stable")]
        groups = [
            candidates[lag_m[*candidates.T] == one_m][:_PAIRS_PER_LAG] for one_m in np.unique(lag_m[usable])
        ]
        groups = [group[:, ::-1] for group in groups[:0:-1]] + groups
        if len(groups) < _LEAST_LAGS:
            raise UnusableMotion(
                "To find its own positions, a radar needs four channels side by side along the motion, and "
                f"{array.name} has fewer in use. Switch more antennas on, or give the positions."
            )
        earlier, later = np.concatenate(groups).T
        sizes = [len(group) for group in groups]
        means = np.repeat(np.diag(1 / np.array(sizes)), sizes, axis=0)
        return cls(apart_m[earlier, later, 0] @ means, earlier, later, means)

    @property
    def pitch_m(self) -> float:
        return float(self.lags_m[len(self.lags_m) // 2 + 1])

    @property
    def reach_m(self) -> float:
        return float(self.lags_m[-1])

    @property
    def is_short(self) -> bool:
        """As a single chip's is."""
        return self.reach_m < _LONGEST_LAG_PITCHES / 2 * self.pitch_m

    def coherence(self, earlier: ComplexArray, later: ComplexArray) -> FloatArray:
        """(frame, lag), from 0 to 1, of (frame, channel, bin) spectra with one later frame's."""
        products = earlier[:, self.earlier].swapaxes(0, 1) @ later[self.later, :, None].conj()
        return np.asarray(power(products[..., 0]).T @ self.means)


@dataclass(frozen=True, eq=False)
class Spectra:
    """`values` is (frame, channel, bin). Strong bins are turned down, and each row has a length of 1."""

    values: ComplexArray
    range_m: FloatArray

    @classmethod
    def of(cls, samples: ComplexArray, chirp: Chirp) -> "Spectra":
        levels = power(range_fft(at_most(_FRAMES_FOR_LEVELS, samples))).mean(axis=(1, 2))
        level = np.median(levels, axis=0)
        noise = np.quantile(level, _FLOOR_QUANTILE)
        bins = _telling_bins(level, noise, chirp)
        values = np.empty((len(samples), samples[0, ..., 0].size, len(bins)), np.complex64)
        for row, frame in zip(values, samples, strict=True):
            row[:] = range_fft(frame).reshape(len(row), -1)[:, bins]
            # The frame's own level keeps a passer-by from outweighing the room.
            row /= np.sqrt(level[bins] + power(row).mean(axis=0) + 2 * _OVER_NOISE * noise + TINY)
            row /= np.sqrt(power(row).sum(axis=1, keepdims=True) + TINY)
        return cls(values, bin_ranges_m(chirp)[bins])

    def of_frames(self, frames: IntArray) -> "Spectra":
        return Spectra(self.values[frames], self.range_m)


def _telling_bins(level: FloatArray, noise: float, chirp: Chirp) -> IntArray:
    clear = usable_bins(chirp) & (level > _OVER_NOISE * noise)
    far = clear & usable_bins(chirp, NEAREST_ECHO_M)
    far &= level > _DYNAMIC_RANGE * level[far].max(initial=0)
    bins = np.flatnonzero(far if far.sum() >= _LEAST_FAR_BINS else clear)
    return np.sort(bins[np.argsort(-level[bins])[:_MOST_BINS]])
