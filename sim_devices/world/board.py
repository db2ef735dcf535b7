"""A cascade board with planted errors. It keeps its own antenna table, apart from the core's."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from labcal.arrays import ComplexArray, FloatArray
from sim_devices.world.flaws import FLAWS, switches
from sim_devices.world.front_end import N_RX, N_TX, FrontEnd

LIGHT_M_PER_S = 299_792_458.0
_HALF_WAVE_M = LIGHT_M_PER_S / (2 * 76.8e9)
_ERRORS_REFER_TO_HZ = 78.5e9
# In half wavelengths from the centre of the virtual line: (across, up).
_TX = [(-2.75, -11), (-3.75, -13), (-4.75, -16), *((18.25 - 4 * n, -17) for n in range(9))]
_PLACEMENT_M, _TX_BLOCK_SHIFT_M = (40e-6, 40e-6, 250e-6), 0.5e-3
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
    front_end: FrontEnd | None = None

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
        flaws: Iterable[str] = FLAWS,
    ) -> "Board":
        """Errors as large as real boards show: TX and RX terms, plus a part of each channel's own.

        `tx_shift_m` moves the TX block along x; `misplacement_m` is each antenna's rms error in the plane.
        The I/Q errors are one value for all receivers, or one each. `flaws` names the further
        faults of a real board that it has; with none, its errors hold at every angle and frequency.
        """
        rng = np.random.default_rng([seed, 2])

        def errors(per_antenna: float, per_channel: float) -> FloatArray:
            own = rng.normal(0, per_channel, (12, 16)) * (not separable)
            return rng.normal(0, per_antenna, (12, 1)) + rng.normal(0, per_antenna, 16) + own

        def antennas_m(table: list[tuple[float, int]], shift_m: float) -> FloatArray:
            in_plane_m = np.array(table) * _HALF_WAVE_M + rng.normal(0, 1, (len(table), 2)) * misplacement_m
            return np.asarray(np.pad(in_plane_m, ((0, 0), (0, 1))) + np.array([shift_m, 0, 0]))

        plain = cls(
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
        return _with_flaws(plain, np.random.default_rng([seed, 7]), switches(flaws))

    def phase_at(self, frequency_hz: FloatArray | float) -> FloatArray:
        """Each channel's phase error in radians, (tx, rx, *frequency)."""
        delay_rad = np.multiply.outer(self.range_bias_m, 4 * np.pi * (frequency_hz - _ERRORS_REFER_TO_HZ))
        return np.asarray((delay_rad.T / LIGHT_M_PER_S + self.phase_rad.T).T)

    def response(self, frequencies_hz: FloatArray) -> ComplexArray:
        return np.asarray(10 ** (self.gain_db[..., None] / 20) * np.exp(1j * self.phase_at(frequencies_hz)))

    def coupling(self, frequencies_hz: FloatArray) -> ComplexArray:
        turn_rad = 4 * np.pi * self.leakage_range_m[..., None] * frequencies_hz / LIGHT_M_PER_S
        return np.asarray(self.leakage[..., None] * np.exp(1j * turn_rad))


def _with_flaws(board: Board, rng: np.random.Generator, on: Mapping[str, float]) -> Board:
    if not any(on.values()):
        return board
    misplaced_m = rng.normal(0, _PLACEMENT_M, (N_TX + N_RX, 3))
    misplaced_m[:N_TX, 0] += rng.normal(0, _TX_BLOCK_SHIFT_M)
    places = np.array(_TX + _RX)
    return replace(
        board,
        tx_m=board.tx_m + on["placement"] * misplaced_m[:N_TX],
        rx_m=board.rx_m + on["placement"] * misplaced_m[N_TX:],
        front_end=FrontEnd.random(rng, np.linalg.norm(places[:, None] - places, axis=-1), on),
    )


def nominal_antennas_m() -> tuple[FloatArray, FloatArray]:
    """Where the drawing puts the TX and RX antennas."""
    tx_m, rx_m = (np.pad(np.array(table) * _HALF_WAVE_M, ((0, 0), (0, 1))) for table in (_TX, _RX))
    return tx_m, rx_m
