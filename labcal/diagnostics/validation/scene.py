"""A still scene as the rail sorts it by range and direction, and what each channel makes of every part.

At one range, a flawless board reads a sum of plane waves, whatever the scene is made of:

    y[stop, channel] = sum over sines u of H[u] * exp(-j 2k u position[stop]) * P[u, channel]

P holds the channel's place on the board, and its detour for a level object. H is fitted to the whole line,
so one channel's error hardly moves it, and stays in what is left over. It shares no model with `wide`, on
purpose: one mistake must not hide in both the fit and its proof.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from labcal.arrays import TINY, BoolArray, ComplexArray, FloatArray, phasor, power
from labcal.dsp.spectrum import bin_ranges_m, range_fft, tukey, usable_bins
from labcal.errors import InputError
from labcal.model.forward import NEAREST_ECHO_M, place_target, plane_wave_path_m
from labcal.model.sweep import Sweep
from labcal.results.calibration import Calibration
from labcal.results.contents import bias_left_m

_MOST_BINS = 160
_MAX_SINE, _COARSEST_STEP, _OVERSAMPLING = 0.98, 0.01, 1.15
# A pass starts and ends less evenly than it cruises, so the ends of a sweep of many stops count less.
_MANY_STOPS, _TAPERED = 40, 0.4
# How far the board may be turned on the rail, and the rail's scale be off, in sine.
_YAWS, _SCALES = np.linspace(-0.15, 0.15, 301), np.linspace(-0.06, 0.06, 121)
_TILTS = np.linspace(-0.25, 0.25, 251)
_BINS_TO_ALIGN = 32


@dataclass(frozen=True, eq=False)
class RailScene:
    """`spectra` are (bin, stop, live channel), of corrected data, at the rising `ranges_m`.

    `direction` is -1 if the rail counts against the array's x. `yaw` and `scale` tell how the array's sine
    of an echo exceeds the rail's: by yaw * cosine + scale * sine.
    """

    sweep: Sweep
    live: BoolArray
    ranges_m: FloatArray
    spectra: ComplexArray
    direction: int = 1
    yaw: float = 0.0
    scale: float = 0.0

    @classmethod
    def of(cls, sweep: Sweep, calibration: Calibration, live: BoolArray) -> "RailScene":
        chirp, bias_m = sweep.chirp, bias_left_m(calibration)
        ranges_m, usable = (
            bin_ranges_m(chirp) - bias_m,
            np.flatnonzero(usable_bins(chirp, NEAREST_ECHO_M, bias_m)),
        )
        if not len(usable):
            raise InputError(
                f"This chirp sees no farther than {NEAREST_ECHO_M} m, and the proof needs a room beyond."
            )
        spectra = np.array(
            [range_fft(calibration.apply(one, chirp)[live])[:, usable] for one in sweep.samples]
        )
        kept = np.sort(np.argsort(-power(spectra).sum(axis=(0, 1)))[:_MOST_BINS])
        spectra = np.ascontiguousarray(spectra[..., kept].transpose(2, 0, 1), np.complex64)
        return cls(sweep, live, ranges_m[usable[kept]], spectra)

    @cached_property
    def on_line(self) -> BoolArray:
        return np.asarray(self.sweep.array.on_line[self.live])

    @cached_property
    def midpoints_m(self) -> FloatArray:
        return np.asarray(self.sweep.array.virtual_m[self.live])

    @cached_property
    def sines(self) -> FloatArray:
        aperture_m = np.ptp(self.midpoints_m[:, 0]) + np.ptp(self.sweep.offsets_m)
        step = min(self.sweep.chirp.wavelength_m / (2 * _OVERSAMPLING * aperture_m), _COARSEST_STEP)
        return np.asarray(np.arange(-(half := int(_MAX_SINE / step)), half + 1) * step)

    @cached_property
    def stop_weights(self) -> FloatArray:
        n_stops, offsets_m = len(self.sweep.samples), self.sweep.offsets_m
        if n_stops < _MANY_STOPS:
            return np.ones(n_stops, np.float32)
        places_m = np.linspace(offsets_m.min(), offsets_m.max(), n_stops)
        return np.asarray(np.interp(offsets_m, places_m, tukey(n_stops, _TAPERED)), np.float32)

    @cached_property
    def by_stop(self) -> ComplexArray:
        """(stop, sine)."""
        paths_m = plane_wave_path_m(self.direction * self.sweep.offsets_m, self.sines).T
        return phasor(self.sweep.chirp.wavenumber_rad_per_m * paths_m)

    def by_channel(self, range_m: float) -> ComplexArray:
        """P, (sine, live channel)."""
        sweep, sines = self.sweep, self.sines
        seen = sines * (1 + self.scale) + self.yaw * np.sqrt(1 - sines**2)
        halves_m = sweep.array.baseline_m[self.live] / 2
        points_m = place_target(range_m, np.clip(seen, -1, 1))[:, None]
        paths_m = sum(np.linalg.norm(points_m + side * halves_m, axis=-1) for side in (-1, 1)) - 2 * range_m
        paths_m += plane_wave_path_m(self.midpoints_m[:, 0], seen)
        if sweep.tx_lead_m is not None:
            paths_m += plane_wave_path_m(self.direction * sweep.tx_lead_m[np.nonzero(self.live)[0]], sines)
        return phasor(sweep.chirp.wavenumber_rad_per_m * paths_m)

    def beams(self, spectrum: ComplexArray, by_channel: ComplexArray) -> ComplexArray:
        """(stop, channel) data as each channel alone sorts them by the rail, (sine, channel)."""
        return np.asarray((self.by_stop.conj().T * self.stop_weights) @ spectrum * by_channel.conj())


def aligned(scene: RailScene) -> RailScene:
    """With the direction, yaw and scale at which the array and the rail agree best on every echo."""
    trials = [_best_mount(replace(scene, direction=direction)) for direction in (1, -1)]
    return max(trials, key=lambda trial: trial[0])[1]


def _best_mount(scene: RailScene) -> tuple[float, RailScene]:
    line, sines = scene.on_line, scene.sines
    wavenumber = scene.sweep.chirp.wavenumber_rad_per_m
    tilted = phasor(-wavenumber * plane_wave_path_m(scene.midpoints_m[line, 0], _TILTS)).T
    levels, agreement = power(scene.spectra).sum(axis=(1, 2)), np.zeros((len(sines), len(_TILTS)))
    for one in np.argsort(-levels)[:_BINS_TO_ALIGN]:
        beams = scene.beams(scene.spectra[one], scene.by_channel(scene.ranges_m[one]))
        agreement += power(beams[:, line] @ tilted) / (levels[one] + TINY)
    total = np.zeros((len(_YAWS), len(_SCALES)))
    for sine, own in zip(sines, agreement, strict=True):
        total += np.interp(np.add.outer(_YAWS * np.sqrt(1 - sine**2), _SCALES * sine), _TILTS, own)
    row, column = np.unravel_index(total.argmax(), total.shape)
    return float(total.max()), replace(scene, yaw=float(_YAWS[row]), scale=float(_SCALES[column]))
