"""What a user gets from a calibration: reflectors that no fit saw, corrected, against a flawless board."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from labcal.arrays import ComplexArray, FloatArray
from labcal.model.chirp import Chirp
from sim_devices.world.echoes import Radiator, beat_signal, sent_hz
from sim_devices.world.layouts import LIGHT_M_PER_S
from sim_devices.world.scene import Scene
from sim_devices.world.world import World

AZIMUTHS_DEG = (-55, -40, -25, -10, 0, 10, 25, 40, 55)
RANGE_M = 6.8
_KAISER_BETA, _BEAM_POINTS, _MAIN_LOBE_POINTS = 9, 4096, 160
_RANGE_OVERSAMPLING, _CASCADE_ELEMENTS = 16, 86


@dataclass(frozen=True, slots=True)
class Score:
    """Rms over the line's channels, less their common phase and tilt.

    `raised_phase_deg` is that of the other TX against the line, and NaN if they are not calibrated.
    `band_deg` is how far a channel's phase strays along the middle 80 % of the chirp.
    """

    azimuth_deg: float
    phase_deg: float
    raised_phase_deg: float
    band_deg: float
    sidelobe_db: float
    pointing_deg: float
    gain_db: float
    range_bias_mm: float


def score_reflectors(
    world: World,
    chirp: Chirp,
    correct: Callable[[ComplexArray], ComplexArray],
    azimuths_deg: Iterable[float] = AZIMUTHS_DEG,
) -> list[Score]:
    """`correct` takes and gives (tx, rx, sample). The board is as it is now, with no noise and no leakage."""
    frequencies_hz, board = sent_hz(chirp), world.board
    real = Radiator(board.tx_m, board.rx_m, board.front_end, frequencies_hz, chirp.slope_hz_per_s)
    flawless = Radiator(*board.layout.antennas_m, None, frequencies_hz, chirp.slope_hz_per_s)
    response, scores = world.response(frequencies_hz), []
    for azimuth_deg in azimuths_deg:
        azimuth_rad = np.radians(azimuth_deg)
        reflector = Scene.point(RANGE_M * np.array([np.sin(azimuth_rad), 0, np.cos(azimuth_rad)]))
        ratio = correct(beat_signal(real, reflector) * response) * beat_signal(flawless, reflector).conj()
        scores.append(_score(ratio, flawless, azimuth_deg, board.layout.line_tx))
    return scores


def _score(ratio: ComplexArray, radar: Radiator, azimuth_deg: float, line_tx: tuple[int, ...]) -> Score:
    n_samples = ratio.shape[-1]
    window, n_bins = np.hanning(n_samples), _RANGE_OVERSAMPLING * n_samples
    common = np.argmax(np.sum(np.abs(np.fft.fft(ratio[line_tx[-1]] * window, n_bins)) ** 2, axis=0))
    ratio = ratio * np.exp(-2j * np.pi * common * np.arange(n_samples) / n_bins)  # The common range bias.
    errors = ratio @ window
    across_m = np.add.outer(radar.tx_m[:, 0], radar.rx_m[:, 0])
    on_line = np.isin(np.arange(len(errors)), line_tx)[:, None]
    line, raised = (errors != 0) & on_line, (errors != 0) & ~on_line

    error_rad = np.angle(errors * errors[line].sum().conj())
    tilt = np.polyfit(across_m[line], error_rad[line], 1)
    error_deg = np.degrees(error_rad - np.polyval(tilt, across_m))
    along = (ratio * errors.conj()[..., None])[line][:, n_samples // 10 : -n_samples // 10]
    wavenumber = 2 * np.pi * radar.frequencies_hz.mean() / LIGHT_M_PER_S
    halves = (ratio * window)[line]
    centres_hz = [
        np.average(hz, weights=part)
        for hz, part in zip(np.array_split(radar.frequencies_hz, 2), np.array_split(window, 2), strict=True)
    ]
    low, high = (half.sum(axis=1) for half in np.array_split(halves, 2, axis=1))
    bias_m = np.angle(high * low.conj()) * LIGHT_M_PER_S / (4 * np.pi * np.ptp(centres_hz))
    return Score(
        gain_db=float(np.std(20 * np.log10(np.abs(errors[line])))),
        range_bias_mm=float(1e3 * bias_m.std()),
        azimuth_deg=azimuth_deg,
        phase_deg=float(error_deg[line].std()),
        raised_phase_deg=float(np.sqrt(np.mean(error_deg[raised] ** 2))) if raised.any() else math.nan,
        band_deg=float(np.degrees(np.sqrt(np.angle(along * along.sum(axis=0).conj()).var(axis=1).mean()))),
        sidelobe_db=_sidelobe_db(errors[line], across_m[line]),
        pointing_deg=float(np.degrees(abs(tilt[0]) / wavenumber / np.cos(np.radians(azimuth_deg)))),
    )


def _sidelobe_db(errors: ComplexArray, across_m: FloatArray) -> float:
    """Channels that overlap are averaged, and the line is tapered."""
    places_m, element, overlap = np.unique(across_m.round(6), return_inverse=True, return_counts=True)
    line = np.zeros(len(places_m), complex)
    np.add.at(line, element, errors / overlap[element])
    beam = np.abs(np.fft.fft(line * np.kaiser(len(line), _KAISER_BETA), _BEAM_POINTS))
    main_lobe = min(_MAIN_LOBE_POINTS * _CASCADE_ELEMENTS // len(line), _BEAM_POINTS // 2 - 1)
    beside = np.roll(beam, -beam.argmax())[main_lobe:-main_lobe]
    return float(20 * np.log10(beside.max() / beam.max()))
