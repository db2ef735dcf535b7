"""Where the board was at each stop, and how much each stop counts."""

from dataclasses import dataclass, replace

import numpy as np

from labcal.arrays import TINY, BoolArray, ComplexArray, FloatArray, limited, phasor
from labcal.diagnostics.stops import leave_out, rail_phase_rad, spoiled_stops, steady_tilt_per_m
from labcal.methods.wide import tuning
from labcal.methods.wide.view import View

_MAX_STOP_STEP = 0.5


@dataclass(frozen=True, eq=False)
class StopMisfit:
    """Per stop: the step for log d, and the residual's and the model's power."""

    step: ComplexArray
    residual: FloatArray
    echo: FloatArray


@dataclass(frozen=True, eq=False)
class Track:
    """`log_gains` is log d, the factor that all channels share at a stop."""

    along_m: FloatArray
    log_gains: ComplexArray
    used: BoolArray

    @classmethod
    def as_stated(cls, view: View) -> "Track":
        n_stops = len(view.offsets_m)
        return cls(view.offsets_m, np.zeros(n_stops, complex), np.ones(n_stops, bool))

    def by_stop(self, view: View) -> ComplexArray:
        """d E = d exp(-j 2k q u), (stop, sine)."""
        plane_rad = -2 * view.chirp.wavenumber_rad_per_m * np.outer(self.along_m, view.sines)
        return np.asarray(phasor(plane_rad) * np.exp(self.log_gains[:, None]), np.complex64)

    def weights(self, view: View) -> FloatArray:
        """With a mean of one. Dense positions count by the stretch of rail that they stand for, tapered."""
        along_m, reach_m = self.along_m[self.used], tuning.DENSE_GAP_WAVELENGTHS * view.chirp.wavelength_m
        weights = np.zeros(len(self.used), np.float32)
        weights[self.used] = 1
        if np.quantile(np.diff(np.sort(along_m)), 0.75) < reach_m:
            crowding = np.exp(-0.5 * (np.subtract.outer(along_m, along_m) / reach_m) ** 2).sum(axis=1)
            hump = np.sin(np.pi * (along_m - along_m.min()) / np.ptp(along_m))
            weights[self.used] = (tuning.RAIL_TAPER_END + hump) / crowding
        return np.asarray(weights / weights[self.used].mean())


def next_track(track: Track, view: View, misfit: StopMisfit, may_leave_out: bool) -> Track:
    """d takes its step, but no tilt and no common factor: those belong to the channels and the scene."""
    sweep, used = view.sweep, track.used
    step = limited(misfit.step.real, _MAX_STOP_STEP) + 1j * limited(misfit.step.imag, _MAX_STOP_STEP)
    log_gains = track.log_gains + step
    log_gains -= steady_tilt_per_m(sweep, view.offsets_m, log_gains, used) * view.offsets_m
    log_gains -= log_gains[used].mean()
    if may_leave_out:
        rail_rad = rail_phase_rad(sweep, view.offsets_m, log_gains.imag, used)
        unexplained = misfit.residual / (np.median(misfit.echo[used]) + TINY)
        if (spoiled := spoiled_stops(unexplained, np.exp(log_gains.real), rail_rad, used)).any():
            used = leave_out(sweep, used, spoiled)
    return replace(track, log_gains=log_gains * used, used=used)
