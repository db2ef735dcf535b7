"""Targets in one frame: CFAR on the range-Doppler map, then the sources in each cell that it finds."""

import math
from dataclasses import dataclass, replace

import numpy as np

from labcal.arrays import ComplexArray, FloatArray, decibels, is_recorded, power, refine_peak
from labcal.dsp.bin_response import BinResponse
from labcal.dsp.spectrum import usable_bins
from labcal.model.antenna_curves import AntennaCurves
from labcal.model.chirp import Waveform
from labcal.model.directivity import Directivity
from labcal.model.geometry import AntennaArray
from labcal.processing.cfar import FALSE_ALARM_RATE, cfar
from labcal.processing.range_doppler import (
    amplitudes_at_speed,
    range_doppler,
    turn_taking,
    velocities_m_per_s,
    velocity_span_m_per_s,
)
from labcal.processing.sources import Cell

MAX_CELLS = 200
# A fit that ends further than this off boresight has run into the edge of the scan, and found no peak.
_WIDEST_SINE = math.sin(math.radians(80))
_STILL_BINS = 0.2


@dataclass(frozen=True, slots=True)
class Target:
    """At the middle of the frame. Velocity is positive moving away; NaN marks what the data cannot give.

    x is across the array, y up and z ahead. Where the elevation is unknown, z is that of a level target.
    """

    range_m: float
    velocity_m_per_s: float
    azimuth_deg: float
    snr_db: float
    elevation_deg: float = math.nan
    x_m: float = math.nan
    y_m: float = math.nan
    z_m: float = math.nan


def detect(
    frame: ComplexArray,
    waveform: Waveform,
    array: AntennaArray,
    *,
    monostatic: bool = False,
    patterns: AntennaCurves | None = None,
    is_calibrated: bool = True,
    response: BinResponse | None = None,
    false_alarm_rate: float = FALSE_ALARM_RATE,
) -> list[Target]:
    """The targets in a calibrated (loop, tx, rx, sample) frame, strongest first.

    `patterns` are a calibration's, if they are still in the frame: steering by them is right for moving
    targets too. Its `bin_response` can be given as `response` instead, and holds elevation and frequency too.
    Elevations, and velocities beyond the unambiguous one, are found only if it `is_calibrated`.
    Of the range-Doppler cells of pure noise, at most the share `false_alarm_rate` give a target.
    """
    chirp, live = waveform.chirp, is_recorded(frame[0])
    response = response or BinResponse(Directivity(array.shape, patterns), array, chirp)
    response = replace(response, is_far=monostatic)
    used = live if is_calibrated or not (live & array.on_line).any() else live & array.on_line
    cells = cfar(power(range_doppler(frame)), false_alarm_rate)
    found, level_db, targets = cells.found & usable_bins(chirp), decibels(cells.level), []
    for row, column in np.argwhere(found)[np.argsort(-cells.level[found])][:MAX_CELLS]:
        range_m = refine_peak(level_db[row], column) * chirp.range_resolution_m
        doppler_bin = row - 1 + refine_peak(level_db[np.arange(row - 1, row + 2) % len(frame), column], 1)
        velocity = float(velocities_m_per_s(waveform, np.array(doppler_bin)))
        amplitudes = amplitudes_at_speed(frame, waveform, range_m, velocity)
        folds = _folds_m_per_s(velocity, waveform) if is_calibrated and len(frame) > 1 else np.zeros(1)
        trials = (amplitudes * turn_taking(waveform, folds, len(amplitudes)).conj())[:, used]
        energy, snr = float(power(trials[0]).sum()), cells.level[row, column] / cells.noise[row, column]
        cell = Cell(response, used, range_m, energy / snr, cells.margin * energy / snr)
        fold, sources = cell.unfold(trials, abs(doppler_bin - len(frame) // 2) < _STILL_BINS)
        velocity = velocity + folds[fold] if len(frame) > 1 else math.nan
        snrs = snr * sources.powers / min(sources.powers.sum(), energy)
        for rank, (sines, own_snr) in enumerate(zip(sources.sines, snrs, strict=True)):
            is_peak = math.hypot(*sines) < _WIDEST_SINE
            if is_peak or not rank:
                known = np.where(np.isfinite(cell.beam_widths) & is_peak, sines, np.nan)
                targets.append(_target(range_m, float(velocity), known, own_snr))
    return sorted(targets, key=lambda target: -target.snr_db)


def _folds_m_per_s(velocity_m_per_s: float, waveform: Waveform) -> FloatArray:
    """What may be added to a measured velocity, zero first. The sums reach equally far both ways."""
    n_slots, span = len(waveform.tx_order), velocity_span_m_per_s(waveform)
    lowest = math.ceil(-n_slots / 2 - velocity_m_per_s / span)
    return np.array([0, *(span * fold for fold in range(lowest, lowest + n_slots) if fold % n_slots)])


def _target(range_m: float, velocity_m_per_s: float, sines: FloatArray, snr: float) -> Target:
    azimuth_deg, elevation_deg = np.degrees(np.arcsin(sines)).tolist()
    x_m, y_m = (range_m * sines).tolist()
    z_m = math.sqrt(range_m**2 - x_m**2 - np.nan_to_num(y_m) ** 2)
    return Target(range_m, velocity_m_per_s, azimuth_deg, float(decibels(snr)), elevation_deg, x_m, y_m, z_m)
