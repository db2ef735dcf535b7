"""Beams of the horizontal line, focused at a range.

Equation numbers are those of Smith, "Monostatic and Multistatic Range, Angle of Arrival, and Doppler
Velocity Estimations using FMCW mmWave Radar".
"""

from dataclasses import dataclass, field

import numpy as np

from labcal.arrays import BoolArray, ComplexArray, FloatArray, decibels, power, refine_peak
from labcal.errors import InputError
from labcal.model.chirp import Chirp
from labcal.model.echo import direction_of_sines, mid_chirp_vectors
from labcal.model.geometry import AntennaArray

KAISER_BETA = 9.0
# Beyond 70 degrees, a pitch cut for 76.8 GHz shows grating lobes at the top of the band.
SINES = np.linspace(-0.94, 0.94, 1881)


@dataclass(frozen=True, eq=False)
class BeamPattern:
    """Power in dB from its peak. `beam_width_deg` is the strongest lobe's, at -3 dB."""

    azimuth_deg: FloatArray = field(repr=False)
    power_db: FloatArray = field(repr=False)
    pointing_deg: tuple[float, ...]
    beam_width_deg: float
    peak_sidelobe_db: float


def line_weights(array: AntennaArray, live: BoolArray, kaiser_beta: float) -> FloatArray:
    """A Kaiser taper along the line, (tx, rx), shared among channels that overlap. It sums to one."""
    used = array.on_line & live
    across_m = array.virtual_m[used][:, 0]
    if not used.any() or np.ptp(across_m) < 1e-5:
        raise InputError("A beam needs live channels side by side, and this capture has none.")
    overlap = np.sum(np.abs(across_m[:, None] - across_m) < 1e-5, axis=1)
    along = 2 * (across_m - across_m.min()) / np.ptp(across_m) - 1
    weights = np.zeros(array.shape)
    weights[used] = np.i0(kaiser_beta * np.sqrt(np.maximum(1 - along**2, 0))) / overlap
    return np.asarray(weights / weights.sum())


def steering(
    array: AntennaArray, chirp: Chirp, range_m: float, sines: FloatArray, monostatic: bool = False
) -> ComplexArray:
    """What undoes the phases of a target at each azimuth, (sine, channel).

    Multistatic takes the exact TX and RX legs, (29)-(31). Monostatic
    puts one antenna at each pair's midpoint and the target far away: exp(-j k (x_tx + x_rx) sin).
    """
    vectors = mid_chirp_vectors(array, chirp, direction_of_sines(sines), None if monostatic else range_m)
    return vectors.conj().reshape(len(sines), -1)


def lobes(level: FloatArray) -> list[int]:
    """The local maxima, strongest first."""
    padded = np.r_[-np.inf, level, -np.inf]
    peaks = np.flatnonzero((level > padded[:-2]) & (level >= padded[2:]))
    return [int(peak) for peak in peaks[np.argsort(-level[peaks])]]


def azimuth_deg(index: float) -> float:
    return float(np.degrees(np.arcsin(np.interp(index, np.arange(len(SINES)), SINES))))


def beam_pattern(
    amplitudes: ComplexArray,
    array: AntennaArray,
    chirp: Chirp,
    range_m: float,
    *,
    kaiser_beta: float = KAISER_BETA,
    n_reflectors: int = 1,
) -> BeamPattern:
    """The pattern of reflectors at `range_m`, from their (tx, rx) amplitudes. A beta of 0 is no taper.

    The `n_reflectors` strongest lobes are the main ones, and the next is the peak sidelobe.
    """
    weighted = amplitudes * line_weights(array, amplitudes != 0, kaiser_beta)
    # Flatten the wavefront once, for the reflector's own direction; the scan is then the paper's plain FFT.
    sine = SINES[[power(steering(array, chirp, range_m, SINES) @ weighted.ravel()).argmax()]]
    flatten = steering(array, chirp, range_m, sine) / steering(array, chirp, range_m, sine, monostatic=True)
    scan = steering(array, chirp, range_m, SINES, monostatic=True)
    level_db = decibels(power(scan @ (weighted.ravel() * flatten[0])))
    level_db -= level_db.max()
    peaks = lobes(level_db)
    main, others = peaks[:n_reflectors], peaks[n_reflectors:]
    below = np.r_[-1, np.flatnonzero(level_db < -3), len(SINES)]
    edges = below[below < main[0]].max() + 0.5, below[below > main[0]].min() - 0.5
    return BeamPattern(
        azimuth_deg=np.degrees(np.arcsin(SINES)),
        power_db=level_db,
        pointing_deg=tuple(sorted(azimuth_deg(refine_peak(level_db, peak)) for peak in main)),
        beam_width_deg=azimuth_deg(edges[1]) - azimuth_deg(edges[0]),
        peak_sidelobe_db=float(level_db[others[0]] if others else level_db.min()),
    )
