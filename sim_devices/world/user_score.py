"""What a user gets from a calibration: reflectors that no fit saw, corrected, against a flawless board.

Their directions are in the board's own axes, however it is mounted.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from labcal.arrays import BoolArray, ComplexArray, FloatArray, power, rms, wrap
from labcal.model.chirp import Chirp
from sim_devices.world.echoes import Radiator, beat_signal, sent_hz
from sim_devices.world.layouts import LIGHT_M_PER_S, Layout
from sim_devices.world.scene import Scene
from sim_devices.world.world import World

AZIMUTHS_DEG = (-55, -40, -25, -10, 0, 10, 25, 40, 55)
RANGE_M, OFF_LEVEL_DEG = 6.8, 8.0
_KAISER_BETA, _BEAM_POINTS, _MAIN_LOBE_POINTS = 9, 4096, 160
_RANGE_OVERSAMPLING, _CASCADE_ELEMENTS = 16, 86
_SINE_OFFSETS, _HORIZON_SINES = np.linspace(-0.5, 0.5, 201), np.linspace(-0.25, 0.25, 1001)


@dataclass(frozen=True, slots=True)
class Score:
    """One reflector. Rms over the line's channels, less their common phase and tilt.

    `raised_phase_deg` is that of the other channels against the line, and NaN if they are not calibrated.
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


@dataclass(frozen=True, slots=True, kw_only=True)
class UserScore:
    """Over all azimuths: the rms of phases, the median of sidelobes, and the worst pointing.

    `quarter_*` are for the worst quarter of the band; `high_low_*` for 8 degrees above and below level.
    `off_line_deg` is the error of the channels off the line at all three elevations, once the one error in
    elevation that fits best, `horizon_deg`, is out. Both are NaN if no such channel is calibrated.
    """

    phase_deg: float
    gain_db: float
    median_sidelobe_db: float
    worst_sidelobe_db: float
    pointing_deg: float
    quarter_phase_deg: float
    quarter_sidelobe_db: float
    high_low_phase_deg: float
    high_low_sidelobe_db: float
    off_line_deg: float
    horizon_deg: float


def score_reflectors(
    world: World,
    chirp: Chirp,
    correct: Callable[[ComplexArray], ComplexArray],
    azimuths_deg: Iterable[float] = AZIMUTHS_DEG,
    elevation_deg: float = 0.0,
) -> list[Score]:
    """`correct` takes and gives (tx, rx, sample). The board is as it is now, with no noise and no leakage."""
    return [look.score() for look in _looks(world, chirp, correct, azimuths_deg, elevation_deg)]


def score_user(
    world: World,
    chirp: Chirp,
    correct: Callable[[ComplexArray, float], ComplexArray],
    azimuths_deg: Iterable[float] = AZIMUTHS_DEG,
) -> UserScore:
    """As `score_reflectors`, but `correct` is also told the elevation in degrees."""
    azimuths_deg = tuple(azimuths_deg)

    def looks_at(elevation_deg: float) -> list[_Look]:
        return _looks(world, chirp, lambda raw: correct(raw, elevation_deg), azimuths_deg, elevation_deg)

    level, high_low = looks_at(0.0), looks_at(OFF_LEVEL_DEG) + looks_at(-OFF_LEVEL_DEG)
    worst_quarter = max(([look.quarter(number) for look in level] for number in range(4)), key=_phase_deg)
    off_line_deg, horizon_deg = _off_line_deg(level + high_low)
    return UserScore(
        phase_deg=_phase_deg(level),
        gain_db=rms(np.array([look.gain_db for look in level])),
        median_sidelobe_db=_median_sidelobe_db(level),
        worst_sidelobe_db=max(look.sidelobe_db for look in level),
        pointing_deg=max(look.pointing_deg for look in level),
        quarter_phase_deg=_phase_deg(worst_quarter),
        quarter_sidelobe_db=_median_sidelobe_db(worst_quarter),
        high_low_phase_deg=_phase_deg(high_low),
        high_low_sidelobe_db=_median_sidelobe_db(high_low),
        off_line_deg=off_line_deg,
        horizon_deg=horizon_deg,
    )


class _Look:
    """One reflector's corrected samples over a flawless board's, (tx, rx, sample), and what that leaves."""

    def __init__(
        self, ratio: ComplexArray, frequencies_hz: FloatArray, layout: Layout, azimuth_deg: float
    ) -> None:
        self._frequencies_hz, self._layout, self._azimuth_deg = frequencies_hz, layout, azimuth_deg
        self._window, on_line = np.hanning(len(frequencies_hz)), _line_of(layout)
        self._ratio = _without_common_bias(np.nan_to_num(ratio), self._window, on_line)
        self._errors = self._ratio @ self._window
        self._line, off_line = (self._errors != 0) & on_line, (self._errors != 0) & ~on_line
        tx_m, rx_m = layout.antennas_m
        self._places_m = tx_m[:, None] + rx_m
        wavenumber = 2 * np.pi * frequencies_hz.mean() / LIGHT_M_PER_S
        across_rad, up_rad, _ = np.moveaxis(wavenumber * self._places_m, -1, 0)
        error_rad, sine_error = _beyond_tilt(self._errors, across_rad, self._line)
        self.phase_deg = math.degrees(error_rad[self._line].std())
        self.gain_db = float(np.std(20 * np.log10(np.abs(self._errors[self._line]))))
        self.pointing_deg = math.degrees(abs(sine_error) / math.cos(math.radians(azimuth_deg)))
        self.off_line_rad = error_rad[off_line]
        self.off_line_rad_per_sine = up_rad[off_line] - up_rad[on_line].mean()

    def quarter(self, number: int) -> "_Look":
        samples = np.array_split(np.arange(len(self._frequencies_hz)), 4)[number]
        return _Look(
            self._ratio[..., samples], self._frequencies_hz[samples], self._layout, self._azimuth_deg
        )

    @property
    def sidelobe_db(self) -> float:
        """Channels that overlap are averaged, and the line is tapered."""
        across_m = self._places_m[self._line][:, 0].round(6)
        places_m, element, overlap = np.unique(across_m, return_inverse=True, return_counts=True)
        line = np.zeros(len(places_m), complex)
        np.add.at(line, element, self._errors[self._line] / overlap[element])
        beam = np.abs(np.fft.fft(line * np.kaiser(len(line), _KAISER_BETA), _BEAM_POINTS))
        main_lobe = min(_MAIN_LOBE_POINTS * _CASCADE_ELEMENTS // len(line), _BEAM_POINTS // 2 - 1)
        beside = np.roll(beam, -beam.argmax())[main_lobe:-main_lobe]
        return float(20 * np.log10(beside.max() / beam.max()))

    def score(self) -> Score:
        return Score(
            azimuth_deg=self._azimuth_deg,
            phase_deg=self.phase_deg,
            raised_phase_deg=math.degrees(rms(self.off_line_rad)),
            band_deg=self._band_deg(),
            sidelobe_db=self.sidelobe_db,
            pointing_deg=self.pointing_deg,
            gain_db=self.gain_db,
            range_bias_mm=self._range_bias_mm(),
        )

    def _band_deg(self) -> float:
        n_samples = len(self._window)
        along = (self._ratio * self._errors.conj()[..., None])[self._line]
        along = along[:, n_samples // 10 : -n_samples // 10]
        return math.degrees(np.sqrt(np.angle(along * along.sum(axis=0).conj()).var(axis=1).mean()))

    def _range_bias_mm(self) -> float:
        halves = np.array_split(np.arange(len(self._window)), 2)
        low_hz, high_hz = (np.average(self._frequencies_hz[n], weights=self._window[n]) for n in halves)
        low, high = (self._ratio[self._line][:, n] @ self._window[n] for n in halves)
        return float(
            1e3 * np.angle(high * low.conj()).std() * LIGHT_M_PER_S / (4 * np.pi * (high_hz - low_hz))
        )


def _looks(
    world: World,
    chirp: Chirp,
    correct: Callable[[ComplexArray], ComplexArray],
    azimuths_deg: Iterable[float],
    elevation_deg: float,
) -> list[_Look]:
    frequencies_hz, board = sent_hz(chirp), world.board
    real = Radiator(board.tx_m, board.rx_m, board.front_end, frequencies_hz, chirp.slope_hz_per_s)
    flawless = Radiator(*board.layout.antennas_m, None, frequencies_hz, chirp.slope_hz_per_s)
    response, looks = world.response(frequencies_hz), []
    up, level = np.sin(np.radians(elevation_deg)), np.cos(np.radians(elevation_deg))
    for azimuth_deg in azimuths_deg:
        across, ahead = level * np.sin(np.radians(azimuth_deg)), level * np.cos(np.radians(azimuth_deg))
        reflector = Scene.point(RANGE_M * np.array([across, up, ahead]))
        ratio = correct(beat_signal(real, reflector) * response) * beat_signal(flawless, reflector).conj()
        looks.append(_Look(ratio, frequencies_hz, board.layout, azimuth_deg))
    return looks


def _line_of(layout: Layout) -> BoolArray:
    """(tx, rx). Where the receivers stand in two rows, the line is RX1's."""
    return np.outer(np.isin(np.arange(len(layout.tx)), layout.line_tx), layout.rx[:, 1] == layout.rx[0, 1])


def _without_common_bias(ratio: ComplexArray, window: FloatArray, on_line: BoolArray) -> ComplexArray:
    n_bins = _RANGE_OVERSAMPLING * len(window)
    a_few = ratio[on_line][-ratio.shape[1] :]
    common = power(np.fft.fft(a_few * window, n_bins)).sum(axis=0).argmax()
    return np.asarray(ratio * np.exp(-2j * np.pi * common * np.arange(len(window)) / n_bins))


def _beyond_tilt(errors: ComplexArray, across_rad: FloatArray, line: BoolArray) -> tuple[FloatArray, float]:
    """Every channel's phase less the line's mean and tilt, and that tilt as a sine. It may be many turns."""
    rough = _SINE_OFFSETS[
        power(np.exp(-1j * np.outer(_SINE_OFFSETS, across_rad[line])) @ errors[line]).argmax()
    ]
    errors = errors * np.exp(-1j * rough * across_rad)
    error_rad = np.angle(errors * errors[line].sum().conj())
    fine = np.polyfit(across_rad[line], error_rad[line], 1)
    return error_rad - np.polyval(fine, across_rad), float(rough + fine[0])


def _phase_deg(looks: list[_Look]) -> float:
    return rms(np.array([look.phase_deg for look in looks]))


def _median_sidelobe_db(looks: list[_Look]) -> float:
    return float(np.median([look.sidelobe_db for look in looks]))


def _off_line_deg(looks: list[_Look]) -> tuple[float, float]:
    error_rad = np.concatenate([look.off_line_rad for look in looks])
    if not error_rad.size:
        return math.nan, math.nan
    rad_per_sine = np.concatenate([look.off_line_rad_per_sine for look in looks])
    left_rad = np.sqrt(np.mean(wrap(error_rad - np.outer(_HORIZON_SINES, rad_per_sine)) ** 2, axis=1))
    return math.degrees(left_rad.min()), math.degrees(abs(math.asin(_HORIZON_SINES[left_rad.argmin()])))
