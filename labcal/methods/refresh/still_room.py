"""One still capture as range spectra, and what the old calibration expects of a point echo in them.

A place is (range, sine, up sine). In the bin at range r_b, a channel whose path to that place is p reads

    pattern * exp(j k (p - 2 range)) * W(r_b - p / 2),  where W is the window's transform, which is real.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from labcal.arrays import BoolArray, ComplexArray, FloatArray, IntArray, phasor, power
from labcal.dsp.spectrum import USABLE_RANGE_FRACTION, bin_ranges_m, hann
from labcal.model.chirp import Chirp
from labcal.model.curves import chips_of
from labcal.model.forward import two_way_paths_m
from labcal.model.geometry import AntennaArray
from labcal.results.calibration import Calibration
from labcal.results.contents import bias_left_m

SINES = np.linspace(-0.9, 0.9, 301)
UP_SINES = np.linspace(-0.4, 0.4, 41)
# An echo fills this many bins on each side: two by the window, and one by its slant across the array.
REACH_BINS = 3
# Nearer than this, the antennas see an object from too different sides to share one pattern.
_NEAREST_M = 1.5
_FREQUENCIES_AVERAGED = 5


@dataclass(frozen=True, eq=False)
class StillRoom:
    """`spectra` are (bin, live channel), at mid-chirp, with the old constant errors taken out."""

    calibration: Calibration
    array: AntennaArray
    chirp: Chirp
    live: BoolArray
    spectra: ComplexArray

    @classmethod
    def of(cls, old: Calibration, samples: ComplexArray, chirp: Chirp, live: BoolArray) -> "StillRoom":
        assert old.array
        window = hann(chirp.n_samples)
        spectra = np.fft.fft(old.without_constant_errors(samples, chirp)[live] * window / window.sum())
        to_mid_chirp = np.exp(-1j * chirp.beat_rad_per_m[0] * bin_ranges_m(chirp))
        return cls(old, old.array, chirp, live, (spectra * to_mid_chirp).T)

    @cached_property
    def ranges_m(self) -> FloatArray:
        """The true range of each bin."""
        return bin_ranges_m(self.chirp) - bias_left_m(self.calibration)

    @cached_property
    def chips(self) -> FloatArray:
        return chips_of(self.live)

    @cached_property
    def on_line(self) -> BoolArray:
        return np.asarray(self.array.on_line[self.live])

    @cached_property
    def noise(self) -> float:
        """The power of an empty bin in one channel."""
        return float(np.quantile(power(self.spectra).mean(axis=1), 0.1))

    def strongest_bins(self, count: int, over_noise: float) -> IntArray:
        level = power(self.spectra).mean(axis=1)
        farthest_m = min(USABLE_RANGE_FRACTION * self.chirp.max_range_m, self.ranges_m[-REACH_BINS - 2])
        usable = (self.ranges_m > max(_NEAREST_M, self.ranges_m[REACH_BINS + 1])) & (
            self.ranges_m < farthest_m
        )
        bins = np.flatnonzero(usable & (level > over_noise * self.noise))
        return np.asarray(bins[np.argsort(-level[bins])][:count])

    def extra_paths_m(self, places: FloatArray) -> FloatArray:
        """p - 2 range, (*place, live channel)."""
        ranges_m = places[..., :1]
        paths_m = two_way_paths_m(self.array.tx_m, self.array.rx_m, ranges_m * _directions(places))
        return np.asarray(paths_m[..., self.live] - 2 * ranges_m)

    def patterns(self, places: FloatArray) -> ComplexArray:
        """(place, live channel), averaged over the band as the window does."""
        weights = hann(_FREQUENCIES_AVERAGED) / hann(_FREQUENCIES_AVERAGED).sum()
        low_hz, high_hz = self.chirp.frequencies_hz[[0, -1]]
        frequencies_hz = np.linspace(low_hz, high_hz, _FREQUENCIES_AVERAGED + 2)[1:-1]
        directivity = self.calibration.directivity
        return np.array(
            [
                directivity.at(direction[None], frequencies_hz, range_m)[self.live][:, 0] @ weights
                for direction, range_m in zip(_directions(places), places[:, 0], strict=True)
            ]
        )

    def flawless_echoes(self, places: FloatArray, bins: IntArray) -> ComplexArray:
        """Without the pattern, (place, bin, live channel). `bins` are (place, bin)."""
        extra_m = self.extra_paths_m(places)[:, None]
        off_m = (self.ranges_m[bins] - places[:, :1])[..., None] - extra_m / 2
        off_bins = off_m / self.chirp.range_resolution_m
        window = np.sinc(off_bins) + (np.sinc(off_bins - 1) + np.sinc(off_bins + 1)) / 2
        return np.asarray(np.exp(1j * self.chirp.wavenumber_rad_per_m * extra_m) * window)

    def steering(
        self, range_m: float, sines: FloatArray | float, up_sines: FloatArray | float
    ) -> ComplexArray:
        """What undoes an echo's phases, (direction, live channel). It serves to search, so has no pattern."""
        places = np.stack(np.broadcast_arrays(range_m, sines, up_sines), axis=-1)
        return phasor(-self.chirp.wavenumber_rad_per_m * self.extra_paths_m(places))


def _directions(places: FloatArray) -> FloatArray:
    depth = np.sqrt(np.maximum(1 - np.sum(places[..., 1:] ** 2, axis=-1, keepdims=True), 0))
    return np.concatenate([places[..., 1:], depth], axis=-1)
