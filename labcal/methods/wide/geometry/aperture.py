"""A run's synthetic aperture: its chirps, and the cells (direction, range bin) of its scene."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import fft

from labcal.arrays import TINY, BoolArray, ComplexArray, FloatArray, IntArray, phasor
from labcal.methods.wide import tuning
from labcal.methods.wide.geometry.layout import ChannelLayout, window_of
from labcal.methods.wide.geometry.mount import Mount
from labcal.model.chirp import Chirp
from labcal.model.forward import MEAN_SINE_SQUARED, TYPICAL_COMMON_BIAS_M, detour_m
from labcal.model.sweep import Sweep


@dataclass(frozen=True, eq=False)
class Aperture:
    """`direction` is -1 if the rail counts against the array's x. `ranked_bins` run from the strongest.

    Channels are the live ones, in the order of the (tx, rx) table. A two-axis scan has `other_rows`.
    """

    sweep: Sweep
    live: BoolArray
    ranked_bins: IntArray
    direction: int
    other_rows: tuple[Sweep, ...] = ()

    def strongest(self, n_bins: int) -> "Aperture":
        return replace(self, ranked_bins=self.ranked_bins[:n_bins])

    @property
    def chirp(self) -> Chirp:
        return self.sweep.chirp

    @cached_property
    def offsets_m(self) -> FloatArray:
        return self.direction * self.sweep.offsets_m

    @cached_property
    def layout(self) -> ChannelLayout:
        return ChannelLayout(self.sweep.array, self.chirp, self.live, bool(self.other_rows))

    @property
    def on_line(self) -> BoolArray:
        return self.layout.on_line

    @cached_property
    def leads_m(self) -> FloatArray:
        """How far the carriage has moved on when each channel's TX sends."""
        lead_m = np.zeros(len(self.live)) if self.sweep.tx_lead_m is None else self.sweep.tx_lead_m
        return np.asarray(self.direction * lead_m[np.nonzero(self.live)[0]])

    @cached_property
    def bins(self) -> IntArray:
        return np.sort(self.ranked_bins)

    @cached_property
    def ranges_m(self) -> FloatArray:
        return np.asarray(self.bins * self.chirp.range_resolution_m - TYPICAL_COMMON_BIAS_M)

    @cached_property
    def sines(self) -> FloatArray:
        aperture_m = np.ptp(self.sweep.array.line_m) + np.ptp(self.offsets_m)
        step = self.chirp.wavelength_m / (2 * tuning.OVERSAMPLING * aperture_m)
        step = min(step, tuning.COARSEST_SINE_STEP)
        half = int(tuning.MAX_CELL_SINE / step)
        return np.asarray(np.arange(-half, half + 1) * step)

    @cached_property
    def groups(self) -> list[tuple[slice, float]]:
        """Runs of bins at nearly one range, each with that range."""
        longest_m = np.abs(self.layout.baselines_m[:, 0]).max()
        worst_rad = self.chirp.wavenumber_rad_per_m * detour_m(longest_m, np.zeros(1), self.ranges_m)
        starts = [0]
        for index in range(len(self.bins)):
            is_apart = worst_rad[starts[-1]] - worst_rad[index] > tuning.GROUP_SPREAD_RAD
            if is_apart or index - starts[-1] == tuning.MAX_GROUP_BINS:
                starts.append(index)
        runs = [slice(*ends) for ends in pairwise([*starts, len(self.bins)])]
        return [(run, float(1 / np.mean(1 / self.ranges_m[run]))) for run in runs]

    @cached_property
    def detours_m2(self) -> FloatArray:
        """Each channel's detour in a middling direction, times 4R, against the line's shortest."""
        squares_m2 = (
            self.layout.baselines_m**2 @ (1 - MEAN_SINE_SQUARED, 1, 1)
            + 4 * self.layout.midpoints_m[:, 1] ** 2
        )
        return np.asarray(squares_m2 - squares_m2[self.on_line].min())

    def paths_m(
        self, mount: Mount, cell_sines: FloatArray, up_sines: FloatArray, ranges_m: FloatArray
    ) -> FloatArray:
        """Each channel's path to a point, (..., channel), less what the scene holds and `spectra` takes out.

        With d the direction, p the midpoint and b the baseline: -2 p.d + (|b|^2 - (b.d)^2) / 4R + p_y^2 / R.
        A steady turn c acts as if the array were bent, by c p_x^2 d_z.
        """
        directions = mount.directions(cell_sines, up_sines)
        plane_m = -2 * (directions @ self.layout.midpoints_m.T + cell_sines[..., None] * self.leads_m)
        plane_m += mount.turn_rad_per_m * directions[..., 2:] * self.layout.squares_m2
        angular_m2 = (
            MEAN_SINE_SQUARED * self.layout.baselines_m[:, 0] ** 2
            - (directions @ self.layout.baselines_m.T) ** 2
        )
        return np.asarray(plane_m + angular_m2 / (4 * ranges_m[..., None]))

    def spectra(self, logs: ComplexArray) -> ComplexArray:
        """(stop, bin, channel), with the (channel, sample) errors `logs` and the mean detour taken out."""
        # Of about unit size, as fourth powers of it must fit single precision.
        size = np.abs(self.sweep.samples[len(self.offsets_m) // 2]).max() * self.chirp.n_samples**0.5 + TINY
        undo = (window_of(self.chirp) / size * np.exp(-logs)).astype(np.complex64)
        shortcut = phasor(-self.chirp.wavenumber_rad_per_m * self.detours_m2 / (4 * self.ranges_m[:, None]))
        spectra = np.empty((len(self.offsets_m), *shortcut.shape), np.complex64)
        for stop, chirps in enumerate(self.sweep.samples):  # One stop at a time stays in the cache.
            whole = fft.fft(chirps[self.live] * undo, overwrite_x=True)
            np.multiply(whole.take(self.bins, 1).T, shortcut, out=spectra[stop])
        return spectra
