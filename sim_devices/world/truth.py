"""An estimate's error against the planted truth."""

import numpy as np

from labcal.arrays import FloatArray
from sim_devices.world.board import Board
from sim_devices.world.layouts import LIGHT_M_PER_S


def score(
    board: Board, frequency_hz: float, phase_rad: FloatArray, gain_db: FloatArray, range_bias_m: FloatArray
) -> dict[str, float]:
    """For a board with no flaws: rms errors over the line's calibrated channels, less their common part.

    A phase tilt along the array only turns the beam, so it is reported apart, as pointing.
    """
    known = np.isfinite(phase_rad)
    known[np.setdiff1d(range(len(known)), board.layout.line_tx)] = False
    turn = np.exp(1j * (phase_rad - board.phase_at(frequency_hz))[known])
    error_rad = np.angle(turn * turn.sum().conj())
    across_m = np.add.outer(board.tx_m[:, 0], board.rx_m[:, 0])[known]
    line = np.polyfit(across_m, error_rad, 1)
    bias_error_mm = (range_bias_m - board.range_bias_m)[known] * 1e3
    return {
        "phase_deg": float(np.degrees(np.std(error_rad - np.polyval(line, across_m)))),
        "gain_db": float(np.std((gain_db - board.gain_db)[known])),
        "range_bias_mm": float(bias_error_mm.std()),
        "common_range_bias_mm": float(abs(bias_error_mm.mean())),
        "pointing_deg": float(np.degrees(abs(line[0]) * LIGHT_M_PER_S / (2 * np.pi * frequency_hz))),
    }
