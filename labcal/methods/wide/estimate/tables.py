"""The fitted board as a calibration holds it: channel errors at boresight, and the tables of the rest."""

import numpy as np

from labcal.arrays import BoolArray, ComplexArray, FloatArray, hann, wrap
from labcal.dsp.band import band_axis_hz, on_band_axis
from labcal.methods.wide import tuning
from labcal.methods.wide.estimate.board import BoardModel
from labcal.methods.wide.estimate.observations import Locations
from labcal.model.antenna_curves import AntennaCurves
from labcal.model.channels import antennas_of, as_tables
from labcal.model.detail import PatternDetail
from labcal.model.directivity import Directivity, with_parallax
from labcal.model.response import BoardResponse

PATTERN_SINES = np.linspace(-1, 1, 201)
_DETAIL_SINES, _HIGHEST_SINE = np.linspace(-1, 1, 81), 0.28
_NEAR_SINES = np.linspace(-1, 1, 21)


def describe_board(
    board: BoardModel, horizon_sine: float = 0.0, n_rows: int = tuning.TABLE_ROWS
) -> BoardResponse:
    """`horizon_sine` is the fit's up sine of what is to count as level, the middle one of `n_rows`."""
    chirp, live, vectors = board.layout.chirp, board.layout.live, board.modes.shapes
    # A Hann window over the whole chirp reads this mixture of the orders.
    weights = hann(chirp.n_samples)
    mixture = weights @ board.orders.curves[:, : tuning.PATTERN_ORDERS] / weights.sum()

    level = board.patterns.at(Locations.of(PATTERN_SINES, horizon_sine))
    ahead = level[len(PATTERN_SINES) // 2]
    along_chirp = board.along_chirp.copy()
    along_chirp[:, : tuning.PATTERN_ORDERS] += vectors @ ahead.T
    along_band = along_chirp @ board.orders.curves.T - _flare(board)
    along_band += (
        1j
        * horizon_sine
        * np.outer(board.layout.levers_rad, chirp.frequencies_hz / chirp.reference_frequency_hz)
    )
    # A Hann-windowed tone reads the weighted straight line through the curve, as the other methods do.
    slope, middle = np.polyfit(chirp.beat_rad_per_m, along_band.T, 1, w=np.sqrt(weights))
    ripple = along_band - middle[:, None] - 1j * np.outer(slope.imag, chirp.beat_rad_per_m)

    patterns = AntennaCurves.split(PATTERN_SINES, vectors @ (mixture @ (level - ahead)).T, live)
    near, far = (
        board.patterns.at(Locations.of(_NEAR_SINES, horizon_sine, nearness)) for nearness in (1.0, 0.0)
    )
    fitted_near = AntennaCurves.split(_NEAR_SINES, vectors @ (mixture @ (near - far)).T, live)
    detail = _detail(board, horizon_sine, ahead, mixture, n_rows)
    directivity = Directivity(live.shape, patterns, detail, fitted_near)
    mid_band_hz = np.quantile(chirp.frequencies_hz, (0.25, 0.5, 0.75))
    return BoardResponse(
        chirp.reference_frequency_hz,
        channels=as_tables(live, wrap(middle.imag), middle.real, slope.imag - slope.imag.mean()),
        patterns=patterns,
        band=AntennaCurves.split(band_axis_hz(chirp), on_band_axis(ripple), live),
        detail=detail,
        near_patterns=with_parallax(directivity, board.layout.array, mid_band_hz) or fitted_near,
    )


def _flare(board: BoardModel) -> ComplexArray:
    """(channel, sample): what the other rows' fine ripple adds beyond its trusted share of the chirp."""
    fine, antennas = slice(tuning.PATTERN_ORDERS, None), antennas_of(board.layout.live)
    along = np.linspace(-1, 1, board.layout.chirp.n_samples)
    held = board.orders.at(np.clip(along, -tuning.TRUSTED_SHARE, tuning.TRUSTED_SHARE), tuning.BAND_ORDERS)
    by_antenna = np.linalg.pinv(antennas) @ board.along_chirp[:, fine]
    is_off_line = ~antennas[board.layout.on_line].any(axis=0)
    own = antennas[:, is_off_line] @ by_antenna[is_off_line]
    return np.asarray(own @ (board.orders.curves - held)[:, fine].T)


def _detail(
    board: BoardModel, horizon_sine: float, ahead: ComplexArray, mixture: FloatArray, n_rows: int
) -> PatternDetail:
    """What the level patterns and the band at boresight leave. Without rows, no height is known."""
    up_sines = (
        np.linspace(-_HIGHEST_SINE, _HIGHEST_SINE, n_rows) if board.layout.sees_heights else np.zeros(1)
    )
    rows = [
        board.patterns.at(Locations.of(_DETAIL_SINES, up_sine + horizon_sine)) - ahead for up_sine in up_sines
    ]
    along = np.linspace(-1, 1, tuning.PATTERN_ORDERS)
    logs = board.orders.at(along) @ np.stack(rows, axis=1) - (mixture @ rows[len(rows) // 2])[:, None, None]
    tx, rx = _by_antenna(logs, board.modes.shapes, board.layout.live)
    frequencies_hz = np.linspace(
        board.layout.chirp.frequencies_hz[0], board.layout.chirp.frequencies_hz[-1], len(along)
    )
    return PatternDetail(_DETAIL_SINES, up_sines, frequencies_hz, tx, rx)


def _by_antenna(logs: ComplexArray, vectors: FloatArray, live: BoolArray) -> list[ComplexArray]:
    """From (..., mode) to the (antenna, ...) of the TX and of the RX."""
    return np.split(np.tensordot(np.linalg.pinv(antennas_of(live)) @ vectors, logs, (1, -1)), [len(live)])
