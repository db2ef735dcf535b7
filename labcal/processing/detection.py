"""Targets in one frame: CFAR on the range-Doppler map, then an angle for each detection."""

import math
from dataclasses import dataclass

import numpy as np

from labcal.arrays import (
    BoolArray,
    ComplexArray,
    FloatArray,
    decibels,
    phasor,
    place_of_maximum,
    power,
    refine_peak,
)
from labcal.dsp.spectrum import LEAKAGE_RANGE_M, USABLE_RANGE_FRACTION, bin_ranges_m, hann
from labcal.model.chirp import Chirp, Waveform
from labcal.model.curves import AntennaCurves
from labcal.model.forward import two_way_paths_m
from labcal.model.geometry import AntennaArray
from labcal.processing.beam import SINES, amplitudes_at, azimuth_deg, line_weights, lobes, steering
from labcal.processing.range_doppler import range_doppler, turn_taking, velocities_m_per_s

MAX_CELLS = 200
_TRAINING_BINS = 41
_FALSE_ALARM_RATE = 1e-7
_LEAST_MARGIN = 2.0
_DYNAMIC_RANGE = 1e-6
_KAISER_BETA = 4.0
_SECOND_TARGET_DB = 12.0
_UNFOLDING_GAIN = 1.25
_ELEVATION_SINES = np.linspace(-0.7, 0.7, 71)


@dataclass(frozen=True, slots=True)
class Target:
    """At the middle of the frame. Velocity is positive moving away; NaN marks what the data cannot give."""

    range_m: float
    velocity_m_per_s: float
    azimuth_deg: float
    snr_db: float
    elevation_deg: float = math.nan


def detect(
    frame: ComplexArray,
    waveform: Waveform,
    array: AntennaArray,
    *,
    monostatic: bool = False,
    patterns: AntennaCurves | None = None,
    is_calibrated: bool = True,
) -> list[Target]:
    """The targets in a calibrated (loop, tx, rx, sample) frame, strongest first.

    `patterns` are a calibration's, if they are still in the frame: steering by them is right for moving
    targets too. Elevations, and velocities beyond the unambiguous one, are found only if it `is_calibrated`.
    """
    unshaped = 1 / patterns.at(SINES).reshape(-1, len(SINES)) if patterns else np.ones(1)
    chirp, live = waveform.chirp, frame[0].any(axis=-1)
    level = power(range_doppler(frame)).sum(axis=(1, 2), dtype=float)
    noise, found = _cfar(level, int(live.sum()))
    range_m = bin_ranges_m(chirp)
    found &= (range_m > LEAKAGE_RANGE_M) & (range_m < USABLE_RANGE_FRACTION * chirp.max_range_m)
    level_db, targets = decibels(level), []
    for row, column in np.argwhere(found)[np.argsort(-level[found])][:MAX_CELLS]:
        at_m = refine_peak(level_db[row], column) * chirp.range_resolution_m
        around = level_db[np.arange(row - 1, row + 2) % len(level), column]
        velocity = float(velocities_m_per_s(waveform, np.array(row - 1 + refine_peak(around, 1))))
        slow_rad = 2 * chirp.wavenumber_rad_per_m * velocity * waveform.loop_period_s * np.arange(len(frame))
        amplitudes = np.tensordot(
            hann(len(frame)) * np.exp(-1j * slow_rad), amplitudes_at(frame, chirp, at_m), 1
        )
        velocity, directions = _directions(
            amplitudes, velocity, at_m, waveform, array, live, monostatic, unshaped, is_calibrated
        )
        snr_db = float(level_db[row, column] - decibels(noise[row, column]))
        steadied = amplitudes * turn_taking(waveform, np.array(velocity), len(amplitudes)).conj()
        velocity = velocity if len(frame) > 1 else math.nan
        targets += [
            Target(
                at_m,
                velocity,
                azimuth,
                snr_db + weaker_db,
                _elevation_deg(steadied, at_m, azimuth, chirp, array, patterns)
                if is_calibrated
                else math.nan,
            )
            for azimuth, weaker_db in directions
        ]
    return sorted(targets, key=lambda target: -target.snr_db)


def _cfar(level: FloatArray, n_channels: int) -> tuple[FloatArray, BoolArray]:
    """Ordered-statistic CFAR: the noise is the median of the cells around, so targets hardly move it."""
    from scipy import ndimage, special

    noise = ndimage.median_filter(level, size=(1, _TRAINING_BINS), mode="wrap")
    if len(level) >= 16:
        noise = np.maximum(noise, np.median(level, axis=0))
    shape = max(n_channels, 1)  # Noise summed over channels has a gamma distribution.
    factor = special.gammainccinv(shape, _FALSE_ALARM_RATE) / special.gammainccinv(shape, 0.5)
    is_peak = level == ndimage.maximum_filter(level, size=3, mode="wrap")
    return noise, is_peak & (level > noise * max(factor, _LEAST_MARGIN)) & (
        level > _DYNAMIC_RANGE * level.max()
    )


def _directions(
    amplitudes: ComplexArray,
    velocity_m_per_s: float,
    range_m: float,
    waveform: Waveform,
    array: AntennaArray,
    live: BoolArray,
    monostatic: bool,
    unshaped: ComplexArray,
    is_calibrated: bool,
) -> tuple[float, list[tuple[float, float]]]:
    """The velocity, unfolded; and each target in the cell as (azimuth, dB below the strongest).

    Velocities that alias to one bin turn the transmitters differently, and only the right one focuses.
    """
    if len(np.unique(array.virtual_m[array.on_line & live][:, 0].round(5))) < 2:
        return velocity_m_per_s, [(math.nan, 0.0)]
    n_slots = len(waveform.tx_order)
    folds = np.fft.fftfreq(n_slots, 1 / n_slots) if is_calibrated and waveform.n_loops > 1 else np.zeros(1)
    trials = velocity_m_per_s + folds * waveform.chirp.wavelength_m / (2 * waveform.loop_period_s)
    steadied = amplitudes * turn_taking(waveform, trials, len(amplitudes)).conj()
    steer = steering(array, waveform.chirp, range_m, SINES, monostatic).T * unshaped

    def beams(kaiser_beta: float) -> FloatArray:
        return power((steadied * line_weights(array, live, kaiser_beta)).reshape(len(trials), -1) @ steer)

    focus = beams(0).max(axis=1)
    fold = int(focus.argmax()) if focus.max() > _UNFOLDING_GAIN * focus[0] else 0
    beam_db = decibels(beams(_KAISER_BETA)[fold])
    beam_db -= beam_db.max()
    peaks = [peak for peak in lobes(beam_db)[:4] if beam_db[peak] > -_SECOND_TARGET_DB]
    return float(trials[fold]), [
        (azimuth_deg(refine_peak(beam_db, peak)), float(beam_db[peak])) for peak in peaks
    ]


def _elevation_deg(
    amplitudes: ComplexArray,
    range_m: float,
    azimuth_deg: float,
    chirp: Chirp,
    array: AntennaArray,
    patterns: AntennaCurves | None,
) -> float:
    """Each row of channels at one height counts alike, however many it has. NaN if there is only one row."""
    live, sine = amplitudes != 0, math.sin(math.radians(azimuth_deg))
    heights_m = array.virtual_m[live][:, 1].round(5)
    if math.isnan(sine) or np.ptp(heights_m) == 0:
        return math.nan
    seen = (amplitudes / patterns.at(np.array([sine]))[..., 0] if patterns else amplitudes)[live]
    ups = _ELEVATION_SINES * math.sqrt(1 - sine**2)
    targets_m = range_m * np.c_[np.full(len(ups), sine), ups, np.sqrt(1 - sine**2 - ups**2)]
    paths_m = two_way_paths_m(array.tx_m, array.rx_m, targets_m)[:, live]
    beam = power(
        phasor(-chirp.wavenumber_rad_per_m * paths_m)
        @ (seen / np.sum(heights_m[:, None] == heights_m, axis=1))
    )
    return math.degrees(math.asin(place_of_maximum(beam, ups)))


def range_azimuth(
    spectrum: ComplexArray, waveform: Waveform, array: AntennaArray, sines: FloatArray
) -> FloatArray:
    """Power over (range, sine), from `range_doppler`: the still echoes and the strongest moving one."""
    level, still = power(spectrum).sum(axis=(1, 2)), waveform.n_loops // 2
    weights = line_weights(array, spectrum[still].any(axis=-1), _KAISER_BETA)
    weighted = weights * turn_taking(waveform, velocities_m_per_s(waveform), len(weights)).conj()
    rows = []
    for column, moving in enumerate(level.argmax(axis=0)):
        amplitudes = (spectrum[[still, moving], :, :, column] * weighted[[still, moving]]).reshape(2, -1)
        range_m = max(column * waveform.chirp.range_resolution_m, LEAKAGE_RANGE_M)
        rows.append(power(steering(array, waveform.chirp, range_m, sines) @ amplitudes.T).max(axis=1))
    return np.array(rows)
