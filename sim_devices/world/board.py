"""A cascade board with planted errors. It keeps its own antenna table, apart from the core's."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from labcal.arrays import ComplexArray, FloatArray

LIGHT_M_PER_S = 299_792_458.0
_HALF_WAVE_M = LIGHT_M_PER_S / (2 * 76.8e9)
_ERRORS_REFER_TO_HZ = 78.5e9
# In half wavelengths from the centre of the virtual line: (across, up).
_TX = [(-2.75, -11), (-3.75, -13), (-4.75, -16), *((18.25 - 4 * n, -17) for n in range(9))]
_RX = [(first + n - 28.75, 17) for first in (11, 50, 46, 0) for n in range(4)]


@dataclass(frozen=True, eq=False, kw_only=True)
class Board:
    """Tables are [tx][rx]. Leakage is the TX-to-RX coupling, an echo from a few centimetres away."""

    tx_m: FloatArray
    rx_m: FloatArray
    phase_rad: FloatArray
    gain_db: FloatArray
    range_bias_m: FloatArray
    leakage: ComplexArray
    leakage_range_m: FloatArray
    iq_gain: FloatArray
    iq_phase_rad: FloatArray

    @classmethod
    def random(
        cls,
        seed: int = 0,
        *,
        separable: bool = False,
        leakage: float = 2.0,
        tx_shift_m: float = 0.0,
        misplacement_m: float = 0.0,
        iq_gain_db: ArrayLike = 0.0,
        iq_phase_deg: ArrayLike = 0.0,
    ) -> "Board":
        """Errors as large as real boards show: TX and RX terms, plus a part of each channel's own.

        `tx_shift_m` moves the TX block along x; `misplacement_m` is each antenna's rms error in the plane.
        The I/Q errors are one value for all receivers, or one each.
        """
        rng = np.random.default_rng([seed, 2])

        def errors(per_antenna: float, per_channel: float) -> FloatArray:
            own = rng.normal(0, per_channel, (12, 16)) * (not separable)
            return rng.normal(0, per_antenna, (12, 1)) + rng.normal(0, per_antenna, 16) + own

        def antennas_m(table: list[tuple[float, int]], shift_m: float) -> FloatArray:
            in_plane_m = np.array(table) * _HALF_WAVE_M + rng.normal(0, 1, (len(table), 2)) * misplacement_m
            return np.asarray(np.pad(in_plane_m, ((0, 0), (0, 1))) + np.array([shift_m, 0, 0]))

        return cls(
            phase_rad=errors(3.0, np.radians(1.5)),
            gain_db=errors(1.3, 0.3),
            range_bias_m=0.06 + errors(7e-3, 0.8e-3),
            iq_gain=np.broadcast_to(10 ** (np.asarray(iq_gain_db, float) / 20), 16),
            iq_phase_rad=np.broadcast_to(np.radians(iq_phase_deg), 16),
            leakage=leakage * np.exp(2j * np.pi * rng.random((12, 16))),
            leakage_range_m=rng.uniform(0.02, 0.06, (12, 16)),
            tx_m=antennas_m(_TX, tx_shift_m / 2),
            rx_m=antennas_m(_RX, -tx_shift_m / 2),
        )

    def phase_at(self, frequency_hz: FloatArray | float) -> FloatArray:
        """Each channel's phase error in radians, (tx, rx, *frequency)."""
        delay_rad = np.multiply.outer(self.range_bias_m, 4 * np.pi * (frequency_hz - _ERRORS_REFER_TO_HZ))
        return np.asarray((delay_rad.T / LIGHT_M_PER_S + self.phase_rad.T).T)

    def response(self, frequencies_hz: FloatArray) -> ComplexArray:
        return np.asarray(10 ** (self.gain_db[..., None] / 20) * np.exp(1j * self.phase_at(frequencies_hz)))

    def coupling(self, frequencies_hz: FloatArray) -> ComplexArray:
        turn_rad = 4 * np.pi * self.leakage_range_m[..., None] * frequencies_hz / LIGHT_M_PER_S
        return np.asarray(self.leakage[..., None] * np.exp(1j * turn_rad))
