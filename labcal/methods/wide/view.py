"""One run as wide sees it: the line's chirps, and the cells (range bin, direction) of its scene."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import fft

from labcal.arrays import BoolArray, ComplexArray, FloatArray, IntArray, phasor
from labcal.dsp.spectrum import tukey
from labcal.model.chirp import Chirp
from labcal.model.forward import MEAN_SINE_SQUARED, TYPICAL_COMMON_BIAS_M, detour_m, plane_wave_path_m
from labcal.model.sweep import Sweep

_TAPERED = 0.4
_MAX_SINE, _COARSEST_STEP = 0.97, 0.03
# The directions repeat over this many times the aperture, which leaves room for what the patterns smear.
_OVERSAMPLING = 1.25
# Bins share their equations while the detour's angular part differs by no more than this.
_GROUP_SPREAD_RAD, _MAX_GROUP_BINS = 0.08, 16


@dataclass(frozen=True, eq=False)
class View:
    """`direction` is -1 if the rail counts against the array's x. `ranked_bins` run from the strongest."""

    sweep: Sweep
    live: BoolArray
    ranked_bins: IntArray
    direction: int

    @cached_property
    def offsets_m(self) -> FloatArray:
        return self.direction * self.sweep.offsets_m

    @cached_property
    def across_m(self) -> FloatArray:
        lead_m = 0.0 if self.sweep.tx_lead_m is None else self.sweep.tx_lead_m[:, None]
        return np.asarray((self.sweep.array.virtual_m[..., 0] + self.direction * lead_m)[self.live])

    @cached_property
    def baselines_m(self) -> FloatArray:
        return np.asarray(self.sweep.array.baseline_m[self.live][:, 0])

    def strongest(self, n_bins: int) -> "View":
        return replace(self, ranked_bins=self.ranked_bins[:n_bins])

    @cached_property
    def bins(self) -> IntArray:
        return np.sort(self.ranked_bins)

    @property
    def chirp(self) -> Chirp:
        return self.sweep.chirp

    @property
    def window(self) -> FloatArray:
        return window_of(self.chirp)

    @cached_property
    def ranges_m(self) -> FloatArray:
        return np.asarray(self.bins * self.chirp.range_resolution_m - TYPICAL_COMMON_BIAS_M)

    @cached_property
    def sines(self) -> FloatArray:
        aperture_m = np.ptp(self.sweep.array.line_m) + np.ptp(self.offsets_m)
        step = min(self.chirp.wavelength_m / (2 * _OVERSAMPLING * aperture_m), _COARSEST_STEP)
        return np.asarray(np.arange(-(half := int(_MAX_SINE / step)), half + 1) * step)

    @cached_property
    def by_stop(self) -> ComplexArray:
        """E = exp(-j 2k q u), (stop, sine)."""
        return phasor(self.chirp.wavenumber_rad_per_m * plane_wave_path_m(self.offsets_m, self.sines).T)

    @cached_property
    def groups(self) -> list[tuple[slice, float]]:
        """Runs of bins at nearly one range, each with that range."""
        worst_rad = self.chirp.wavenumber_rad_per_m * detour_m(
            np.abs(self.baselines_m).max(), np.zeros(1), self.ranges_m
        )
        starts = [0]
        for index in range(len(self.bins)):
            if (
                worst_rad[starts[-1]] - worst_rad[index] > _GROUP_SPREAD_RAD
                or index - starts[-1] == _MAX_GROUP_BINS
            ):
                starts.append(index)
        runs = [slice(*ends) for ends in pairwise([*starts, len(self.bins)])]
        return [(run, float(1 / np.mean(1 / self.ranges_m[run]))) for run in runs]

    def by_channel_rad(self, range_m: float) -> FloatArray:
        """The phase of exp(-j 2k x u) P, (sine, channel), less the part of P that `spectra` takes out."""
        angular_m = detour_m(
            self.baselines_m, 1 + self.sines[:, None] ** 2 - MEAN_SINE_SQUARED, np.array(range_m)
        )
        return np.asarray(
            self.chirp.wavenumber_rad_per_m * (plane_wave_path_m(self.across_m, self.sines) + angular_m)
        )

    @cached_property
    def bend_rad_m(self) -> FloatArray:
        """Each channel's factor of u v / R in its phase, where v is the sine of elevation.

        It comes from the detour's -(d.u)^2 / 4R, as TX and RX lie apart in height too.
        """
        ups_m = self.sweep.array.baseline_m[self.live][:, 1]
        return np.asarray(-self.chirp.wavenumber_rad_per_m * self.baselines_m * ups_m / 2)

    def spectra(self, logs: ComplexArray) -> ComplexArray:
        """(stop, bin, channel), with the (channel, sample) errors `logs` and the mean detour taken out."""
        undo = (self.window * np.exp(-logs)).astype(np.complex64)
        detours_m = detour_m(self.baselines_m, np.array(MEAN_SINE_SQUARED), self.ranges_m[:, None])
        shortcut = phasor(-self.chirp.wavenumber_rad_per_m * detours_m)
        spectra = np.empty((len(self.offsets_m), *shortcut.shape), np.complex64)
        for stop, chirps in enumerate(self.sweep.samples):  # One stop at a time stays in the cache.
            np.multiply(
                fft.fft(chirps[self.live] * undo, overwrite_x=True).take(self.bins, 1).T,
                shortcut,
                out=spectra[stop],
            )
        return spectra


def window_of(chirp: Chirp) -> FloatArray:
    return tukey(chirp.n_samples, _TAPERED)
