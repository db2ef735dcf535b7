"""Where the board was at each stop, and how much each stop counts.

Stops stand where they are said to. On the move, each frame's place along the line, its distance from it
and its yaw are refined too, each as far as the data show that it strays.
"""

from dataclasses import dataclass, replace

import numpy as np

from labcal.arrays import TINY, BoolArray, ComplexArray, FloatArray, limited, phasor, without_line
from labcal.diagnostics.stops import leave_out, rail_phase_rad, spoiled_stops, steady_tilt_per_m
from labcal.methods.wide import tuning
from labcal.methods.wide.view import View

_MAX_GAIN_STEP, _MAX_POSE_STEP_RAD = 0.5, 0.5
# Most echoes come from directions with about this cosine. d holds what a move ahead does to those.
_TYPICAL_COSINE = 0.85
N_POSES = 3


@dataclass(frozen=True, eq=False)
class StopMisfit:
    """Per stop: the factor that best takes the model to the data, and the residual's and the model's power.

    `pose_steps` is the step for each of a track's `poses`, and `pose_noise` its variance.
    """

    factor: ComplexArray
    residual: FloatArray
    echo: FloatArray
    pose_steps: FloatArray
    pose_noise: FloatArray


@dataclass(frozen=True, eq=False)
class Track:
    """`log_gains` is log d, the factor that all channels share at a stop.

    `poses` are (stop, 3), as two-way phases: of the move along the line, of that ahead, and of the yaw at
    the line's rms distance from its middle.
    """

    log_gains: ComplexArray
    poses: FloatArray
    used: BoolArray

    @classmethod
    def as_stated(cls, view: View) -> "Track":
        n_stops = len(view.offsets_m)
        return cls(np.zeros(n_stops, complex), np.zeros((n_stops, N_POSES)), np.ones(n_stops, bool))

    def by_stop(self, view: View) -> ComplexArray:
        """d E = d exp(-j 2k q u), (stop, sine)."""
        plane_rad = -2 * view.chirp.wavenumber_rad_per_m * np.outer(view.offsets_m, view.sines)
        plane_rad += self.poses[:, :2] @ pose_shapes(view)
        return np.asarray(phasor(plane_rad) * np.exp(self.log_gains[:, None]), np.complex64)

    def yaws(self, view: View) -> ComplexArray:
        """The factor that the yaw gives each channel, (stop, channel)."""
        return phasor(np.outer(self.poses[:, 2], yaw_shape(view)))

    def weights(self, view: View) -> FloatArray:
        """With a mean of one. Dense positions count by the stretch of rail that they stand for, tapered."""
        along_m, reach_m = view.offsets_m[self.used], tuning.DENSE_GAP_WAVELENGTHS * view.chirp.wavelength_m
        weights = np.zeros(len(self.used), np.float32)
        weights[self.used] = 1
        if np.quantile(np.diff(np.sort(along_m)), 0.75) < reach_m:
            crowding = np.exp(-0.5 * (np.subtract.outer(along_m, along_m) / reach_m) ** 2).sum(axis=1)
            hump = np.sin(np.pi * (along_m - along_m.min()) / np.ptp(along_m))
            weights[self.used] = (tuning.RAIL_TAPER_END + hump) / crowding
        return np.asarray(weights / weights[self.used].mean())


def pose_shapes(view: View) -> FloatArray:
    """What a move along the line and one ahead do in each direction, (2, sine)."""
    return np.array([view.sines, np.sqrt(1 - view.sines**2) - _TYPICAL_COSINE])


def yaw_shape(view: View) -> FloatArray:
    across_m = view.places_m[:, 0] - view.places_m[view.on_line, 0].mean()
    return np.asarray(across_m / across_m[view.on_line].std(), np.float32)


def next_track(track: Track, view: View, misfit: StopMisfit, may_leave_out: bool) -> Track:
    """d takes its step, but no tilt and no common factor: those belong to the channels and the scene."""
    sweep, used = view.sweep, track.used
    step = limited(np.log(np.abs(misfit.factor) + TINY), _MAX_GAIN_STEP) + 1j * np.angle(misfit.factor)
    log_gains = track.log_gains + step
    log_gains -= steady_tilt_per_m(sweep, view.offsets_m, log_gains, used) * view.offsets_m
    log_gains -= log_gains[used].mean()
    poses = _next_poses(track, view, misfit) if sweep.is_scan else track.poses
    if may_leave_out:
        rail_rad = rail_phase_rad(sweep, view.offsets_m, log_gains.imag, used)
        unexplained = misfit.residual / (np.median(misfit.echo[used]) + TINY)
        if (spoiled := spoiled_stops(unexplained, np.exp(log_gains.real), rail_rad, used)).any():
            used = leave_out(sweep, used, spoiled)
    return replace(track, log_gains=log_gains * used, poses=poses, used=used)


def _next_poses(track: Track, view: View, misfit: StopMisfit) -> FloatArray:
    """A steady change along the pass is the mount's or the scene's, and is left out."""
    whole, used = track.poses + limited(misfit.pose_steps, _MAX_POSE_STEP_RAD), track.used
    poses = np.zeros_like(whole)
    poses[used] = without_line(whole[used], view.offsets_m[used])
    noise = tuning.POSE_NOISE_MARGIN * np.median(misfit.pose_noise[used], axis=0)
    return np.asarray(poses * np.maximum(1 - noise / (np.mean(poses[used] ** 2, axis=0) + TINY), 0))
