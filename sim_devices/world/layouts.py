"""The simulator's own tables of where each board's antennas are, apart from the core's."""

from typing import NamedTuple

import numpy as np

from labcal.arrays import FloatArray

LIGHT_M_PER_S = 299_792_458.0
_ROW = [(n, 0) for n in range(4)]
_RX_TO_TX_M = 5e-3
_AT_70_M, _AT_77_M = (LIGHT_M_PER_S / (2 * design_hz) for design_hz in (70e9, 77e9))
_BOOST_PITCH_M, _BOOST_GAP_M = 1.9e-3, 5.24e-3


class Layout(NamedTuple):
    """(across, up) in units of `half_wave_m`, from the centre of the horizontal line of channels."""

    tx: FloatArray
    rx: FloatArray
    half_wave_m: float
    line_tx: tuple[int, ...]
    n_chips: int = 1

    @property
    def mid_band_hz(self) -> float:
        return 78.5e9 if self.half_wave_m < _AT_70_M else 62e9

    @property
    def antennas_m(self) -> tuple[FloatArray, FloatArray]:
        tx_m, rx_m = (np.pad(side * self.half_wave_m, ((0, 0), (0, 1))) for side in (self.tx, self.rx))
        return tx_m, rx_m


def _single_chip(
    tx: list[tuple[int, int]],
    half_wave_m: float,
    line_tx: tuple[int, ...],
    rx: list[tuple[int, int]] = _ROW,
    gap_m: float = _RX_TO_TX_M,
) -> Layout:
    """TX1 stands beside the receivers, level with RX1."""
    receivers = np.array(rx, float)
    senders = np.array(tx, float) + np.array([receivers[:, 0].max() + gap_m / half_wave_m, receivers[0, 1]])
    centre = (senders[list(line_tx)].mean(axis=0) + receivers.mean(axis=0)) / 2
    return Layout(senders - centre, receivers - centre, half_wave_m, line_tx)


_BOOST = [(0, 0), (2, 1), (4, 0)]
LAYOUTS = {
    "cascade": Layout(
        np.array([(-2.75, -11), (-3.75, -13), (-4.75, -16), *((18.25 - 4 * n, -17) for n in range(9))]),
        np.array([(first + n - 28.75, 17) for first in (11, 50, 46, 0) for n in range(4)]),
        LIGHT_M_PER_S / (2 * 76.8e9),
        tuple(range(3, 12)),
        n_chips=4,
    ),
    "xwr1443": _single_chip(_BOOST, _BOOST_PITCH_M, (0, 2), gap_m=_BOOST_GAP_M),
    "xwr1642": _single_chip([(0, 0), (4, 0)], _BOOST_PITCH_M, (0, 1)),
    "xwr1843": _single_chip(_BOOST, _BOOST_PITCH_M, (0, 2), gap_m=_BOOST_GAP_M),
    "xwr1843aop": _single_chip([(0, 0), (0, -1), (0, -2)], _AT_77_M, (0,), _ROW[::-1]),
    "xwr6843isk": _single_chip(_BOOST, 2.5e-3, (0, 2)),
    "xwr6843ods": _single_chip(
        [(0, 0), (2, 0), (2, -2)], 2.426e-3, (0, 1), [(0, 0), (0, -1), (1, -1), (1, 0)]
    ),
    "xwr6843aop": _single_chip(
        [(0, 0), (2, -2), (0, -2)], 2.5e-3, (1, 2), [(1, -1), (1, 0), (0, -1), (0, 0)]
    ),
}
