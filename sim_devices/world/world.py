"""One board on one rail facing one scene: the source of every simulated sample."""

from dataclasses import dataclass, field

import numpy as np

from labcal.arrays import ComplexArray, FloatArray
from labcal.model.chirp import Waveform
from sim_devices.world.board import LIGHT_M_PER_S, Board
from sim_devices.world.carriage import Carriage
from sim_devices.world.scene import Scene

_COUNTS_PER_UNIT_ECHO = 300.0
_NOMINAL_RX_GAIN_DB = 48.0


@dataclass(kw_only=True)
class World:
    """`snr_db` is per sample, for an echo of 1 in a channel of nominal gain. Equal seeds repeat.

    `roll_rad` turns the radar on the carriage about its boresight, from +x toward +y.
    """

    scene: Scene
    board: Board = field(default_factory=Board.random)
    carriage: Carriage = field(default_factory=Carriage)
    snr_db: float = 10.0
    drift_rad_per_capture: float = 1e-3
    roll_rad: float = 0.0
    seed: int = 0
    n_captures: int = field(default=0, init=False)

    def capture(self, waveform: Waveform) -> ComplexArray:
        """(frame, loop, tx, rx, sample) in ADC counts, before quantisation. The first frame is unsettled."""
        rng = np.random.default_rng([self.seed, 4, self.n_captures])
        chirp = waveform.chirp
        ramp_s = chirp.adc_start_s + np.arange(chirp.n_samples) / chirp.sample_rate_hz
        frequencies_hz = chirp.start_frequency_hz + chirp.slope_hz_per_s * ramp_s
        drift = np.exp(1j * self.drift_rad_per_capture * self.n_captures)
        response = (self.board.response(frequencies_hz) * drift).astype(np.complex64)
        echoes = self._echoes(waveform, frequencies_hz) + self.board.coupling(frequencies_hz).astype(
            np.complex64
        )
        shape = (waveform.n_frames, waveform.n_loops, *response.shape)
        frames = rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]
        frames *= np.float32(10 ** (-self.snr_db / 20) / np.sqrt(2))
        frames += echoes * response
        if waveform.n_frames > 1:
            frames[0] *= np.exp(1j * rng.normal(0, 0.4, (16, 1)))
        if np.any(self.board.iq_gain != 1) or np.any(self.board.iq_phase_rad):
            frames.imag = (frames * (self.board.iq_gain * np.exp(1j * self.board.iq_phase_rad))[:, None]).imag
        self.n_captures += 1
        return frames * np.float32(
            _COUNTS_PER_UNIT_ECHO * 10 ** ((waveform.rx_gain_db - _NOMINAL_RX_GAIN_DB) / 20)
        )

    def _antennas_m(self) -> tuple[FloatArray, FloatArray]:
        displacement_m, yaw_rad = self.carriage.pose()
        cos, sin = np.cos(self.roll_rad), np.sin(self.roll_rad)
        roll = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
        cos, sin = np.cos(yaw_rad), np.sin(yaw_rad)
        turn = roll @ np.array([[cos, 0, -sin], [0, 1, 0], [sin, 0, cos]])
        return self.board.tx_m @ turn + displacement_m, self.board.rx_m @ turn + displacement_m

    def _echoes(self, waveform: Waveform, frequencies_hz: FloatArray) -> ComplexArray:
        """Still scatterers are summed once; moving ones at the time of every chirp."""
        tx_m, rx_m = self._antennas_m()
        scene, slope = self.scene, waveform.chirp.slope_hz_per_s
        moves = scene.velocities_m_per_s.any(axis=1)
        still = _beat_signal(tx_m, rx_m, scene.points_m[~moves], scene.echoes[~moves], frequencies_hz, slope)
        if not moves.any():
            return still
        total = np.tile(still, (waveform.n_frames, waveform.n_loops, 1, 1, 1))
        for frame, loop, slot in np.ndindex(waveform.n_frames, waveform.n_loops, len(waveform.tx_order)):
            time_s = (
                frame * waveform.frame_period_s
                + loop * waveform.loop_period_s
                + slot * waveform.chirp_period_s
            )
            points_m = scene.points_m[moves] + scene.velocities_m_per_s[moves] * time_s
            tx = waveform.tx_order[slot]
            total[frame, loop, tx] += _beat_signal(
                tx_m[[tx]], rx_m, points_m, scene.echoes[moves], frequencies_hz, slope
            )[0]
        return total


def _beat_signal(
    tx_m: FloatArray,
    rx_m: FloatArray,
    points_m: FloatArray,
    echoes: ComplexArray,
    frequencies_hz: FloatArray,
    slope_hz_per_s: float,
) -> ComplexArray:
    """Sum of echo * exp(j 2 pi (f tau - K tau^2 / 2)) over scatterers, (tx, rx, sample).

    Each delay tau is an exact TX leg plus an exact RX leg. Expanding tau^2 about the scatterer's
    mean delay (the error is below 1e-4 rad) lets the sum be a matrix product.
    """
    legs_s = [np.linalg.norm(points_m[:, None] - side_m, axis=-1) / LIGHT_M_PER_S for side_m in (tx_m, rx_m)]
    mean_s = legs_s[0].mean(axis=1) + legs_s[1].mean(axis=1)
    seen_hz = frequencies_hz[:, None] - slope_hz_per_s * mean_s

    def leg(delay_s: FloatArray) -> ComplexArray:
        cycles = seen_hz[..., None] * delay_s
        angle_rad = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
        return np.asarray(np.cos(angle_rad) + 1j * np.sin(angle_rad))

    weights = (echoes * np.exp(1j * np.pi * slope_hz_per_s * mean_s**2)).astype(np.complex64)
    outward = (leg(legs_s[0]) * weights[:, None]).swapaxes(1, 2)
    return np.asarray(np.moveaxis(outward @ leg(legs_s[1]), 0, -1))
