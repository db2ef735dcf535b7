"""One still capture as range spectra, and what the old calibration expects of a point echo in them.

A place is (range, sine, up sine). In the bin at range r_b, a channel whose path to that place is p reads

    pattern * exp(j k (p - 2 range)) * W(r_b - p / 2),  where W is the window's transform, which is real.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from labcal.arrays import BoolArray, ComplexArray, FloatArray, IntArray, hann, power
from labcal.dsp.spectrum import bin_ranges_m, range_fft, usable_bins
from labcal.model.channels import chips_of
from labcal.model.chirp import Chirp
from labcal.model.echo import direction_of_sines, extra_legs_m, mid_chirp_vectors
from labcal.model.forward import NEAREST_ECHO_M
from labcal.model.geometry import AntennaArray
from labcal.results.calibration import Calibration
from labcal.results.contents import bias_left_m

SINES = np.linspace(-0.9, 0.9, 301)
UP_SINES = np.linspace(-0.4, 0.4, 41)
# An echo fills this many bins on each side: two by the window, and one by its slant across the array.
REACH_BINS = 3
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
        spectra = range_fft(old.without_constant_errors(samples, chirp)[live])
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
        usable = usable_bins(self.chirp, NEAREST_ECHO_M, bias_left_m(self.calibration))
        usable[: REACH_BINS + 2] = usable[-REACH_BINS - 2 :] = False
        bins = np.flatnonzero(usable & (level > over_noise * self.noise))
        return np.asarray(bins[np.argsort(-level[bins])][:count])

    def extra_paths_m(self, places: FloatArray) -> FloatArray:
        """p - 2 range, (place, live channel)."""
        tx_m, rx_m = extra_legs_m(self.array, direction_of_sines(*places.T[1:]), places[:, 0])
        return (tx_m[:, None] + rx_m)[self.live].T

    def patterns(self, places: FloatArray) -> ComplexArray:
        """(place, live channel), averaged over the band as the window does."""
        weights = hann(_FREQUENCIES_AVERAGED) / hann(_FREQUENCIES_AVERAGED).sum()
        low_hz, high_hz = self.chirp.frequencies_hz[[0, -1]]
        frequencies_hz = np.linspace(low_hz, high_hz, _FREQUENCIES_AVERAGED + 2)[1:-1]
        directivity = self.calibration.directivity
        return np.array(
            [
                directivity.at(direction[None], frequencies_hz, range_m)[self.live][:, 0] @ weights
                for direction, range_m in zip(direction_of_sines(*places.T[1:]), places[:, 0], strict=True)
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
        directions = direction_of_sines(sines, up_sines)
        return mid_chirp_vectors(self.array, self.chirp, directions, range_m)[:, self.live].conj()
