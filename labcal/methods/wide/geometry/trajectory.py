"""Where the board was at each stop, and how much each stop counts.

Stops stand where they are said to. On the move, each frame's place along the line, its distance from it
and its yaw are refined too, each as far as the data show that it strays.
"""

from dataclasses import dataclass

import numpy as np

from labcal.arrays import TINY, BoolArray, ComplexArray, FloatArray, limited, phasor, without_line
from labcal.diagnostics.stops import leave_out, rail_phase_rad, spoiled_stops, steady_tilt_per_m
from labcal.methods.wide import tuning
from labcal.methods.wide.geometry.aperture import Aperture
from labcal.methods.wide.geometry.board_steps import find_steps

_MAX_GAIN_STEP, _MAX_POSE_STEP_RAD = 0.5, 0.5
# Most echoes come from directions with about this cosine. d holds what a move ahead does to those.
_TYPICAL_COSINE = 0.85
N_POSES = 3


@dataclass(frozen=True, eq=False)
class StopMisfit:
    """Per stop: the factor that best takes the model to the data, and the residual's and the model's power.

    `pose_steps` is the step for each of a trajectory's `poses`, and `pose_noise` its variance.
    `by_channel` is what each channel lacks of its log gain, (stop, channel).
    """

    factor: ComplexArray
    residual: FloatArray
    echo: FloatArray
    pose_steps: FloatArray
    pose_noise: FloatArray
    by_channel: ComplexArray


@dataclass(frozen=True, eq=False)
class Trajectory:
    """`log_gains` is log d, the factor that all channels share at a stop.

    `poses` are (stop, 3), as two-way phases: of the move along the line, of that ahead, and of the yaw at
    the line's rms distance from its middle. `board_steps` is each channel's log gain against the run's
    end, (stop, channel).
    """

    log_gains: ComplexArray
    poses: FloatArray
    used: BoolArray
    board_steps: ComplexArray

    @classmethod
    def as_stated(cls, aperture: Aperture) -> "Trajectory":
        n_stops = len(aperture.offsets_m)
        steady = np.zeros((n_stops, len(aperture.on_line)), complex)
        return cls(np.zeros(n_stops, complex), np.zeros((n_stops, N_POSES)), np.ones(n_stops, bool), steady)

    def by_stop(self, aperture: Aperture) -> ComplexArray:
        """d E = d exp(-j 2k q u), (stop, sine)."""
        plane_rad = -2 * aperture.chirp.wavenumber_rad_per_m * np.outer(aperture.offsets_m, aperture.sines)
        plane_rad += self.poses[:, :2] @ pose_shapes(aperture)
        return np.asarray(phasor(plane_rad) * np.exp(self.log_gains[:, None]), np.complex64)

    def channel_logs(self, aperture: Aperture) -> ComplexArray:
        """What the yaw and the board's steps do to each channel, (stop, channel)."""
        return np.asarray(1j * np.outer(self.poses[:, 2], yaw_shape(aperture)) + self.board_steps)

    def weights(self, aperture: Aperture) -> FloatArray:
        """With a mean of one. Many positions count by the stretch of rail that they stand for, tapered."""
        along_m, reach_m = (
            aperture.offsets_m[self.used],
            tuning.DENSE_GAP_WAVELENGTHS * aperture.chirp.wavelength_m,
        )
        weights = np.zeros(len(self.used), np.float32)
        weights[self.used] = 1
        is_dense = np.quantile(np.diff(np.sort(along_m)), 0.75) < reach_m
        if is_dense or len(along_m) > tuning.MOST_SPARSE_POSITIONS:
            crowding = np.exp(-0.5 * (np.subtract.outer(along_m, along_m) / reach_m) ** 2).sum(axis=1)
            hump = np.sin(np.pi * (along_m - along_m.min()) / np.ptp(along_m))
            weights[self.used] = (tuning.RAIL_TAPER_END + hump) / crowding
        return np.asarray(weights / weights[self.used].mean())


def pose_shapes(aperture: Aperture) -> FloatArray:
    """What a move along the line and one ahead do in each direction, (2, sine)."""
    return np.array([aperture.sines, np.sqrt(1 - aperture.sines**2) - _TYPICAL_COSINE])


def yaw_shape(aperture: Aperture) -> FloatArray:
    across_m = aperture.layout.across_m
    return np.asarray(across_m / across_m[aperture.on_line].std(), np.float32)


def next_trajectory(
    trajectory: Trajectory, aperture: Aperture, misfit: StopMisfit, may_leave_out: bool
) -> Trajectory:
    """d takes its step, but no tilt and no common factor: those belong to the channels and the scene."""
    sweep, used = aperture.sweep, trajectory.used
    step = limited(np.log(np.abs(misfit.factor) + TINY), _MAX_GAIN_STEP) + 1j * np.angle(misfit.factor)
    log_gains = trajectory.log_gains + step
    log_gains -= steady_tilt_per_m(sweep, aperture.offsets_m, log_gains, used) * aperture.offsets_m
    log_gains -= log_gains[used].mean()
    poses = _next_poses(trajectory, aperture, misfit) if sweep.is_scan else trajectory.poses
    if may_leave_out:
        rail_rad = rail_phase_rad(sweep, aperture.offsets_m, log_gains.imag, used)
        unexplained = misfit.residual / (np.median(misfit.echo[used]) + TINY)
        if (spoiled := spoiled_stops(unexplained, np.exp(log_gains.real), rail_rad, used)).any():
            used = leave_out(sweep, used, spoiled)
    least_rad = tuning.LEAST_STEP_RAD if may_leave_out else tuning.LEAST_ROUGH_STEP_RAD
    board_steps = find_steps(trajectory.board_steps + misfit.by_channel, used, aperture.layout, least_rad)
    return Trajectory(log_gains * used, poses, used, board_steps)


def _next_poses(trajectory: Trajectory, aperture: Aperture, misfit: StopMisfit) -> FloatArray:
    """A steady change along the pass is the mount's (its scale, yaw and turn), and is left out."""
    whole, used = trajectory.poses + limited(misfit.pose_steps, _MAX_POSE_STEP_RAD), trajectory.used
    poses = np.zeros_like(whole)
    poses[used] = without_line(whole[used], aperture.offsets_m[used])
    noise = tuning.POSE_NOISE_MARGIN * np.median(misfit.pose_noise[used], axis=0)
    return np.asarray(poses * np.maximum(1 - noise / (np.mean(poses[used] ** 2, axis=0) + TINY), 0))
