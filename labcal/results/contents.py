"""What a calibration holds, apart from what it does and from how it is stored."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from labcal.arrays import BoolArray, ComplexArray, FloatArray, wrap
from labcal.dsp.leakage import Leakage
from labcal.iq.model import Imbalance
from labcal.model.chirp import Chirp
from labcal.model.curves import AntennaCurves
from labcal.model.detail import PatternDetail
from labcal.model.forward import NEPERS_PER_DB, TYPICAL_COMMON_BIAS_M
from labcal.model.geometry import AntennaArray
from labcal.model.separable import Split, split_phases, split_values
from labcal.results.quality import Quality


@dataclass(frozen=True, eq=False)
class ChannelErrors:
    """Three tables, each [tx][rx], with NaN where a channel was not calibrated."""

    phase_rad: FloatArray
    gain_db: FloatArray
    range_bias_m: FloatArray

    @classmethod
    def from_amplitudes(cls, amplitude: ComplexArray, range_bias_m: FloatArray) -> "ChannelErrors":
        """From complex amplitudes at mid-chirp. Zero or NaN marks a channel as unknown."""
        known = np.abs(amplitude) > 0
        amplitude = np.where(known, amplitude, np.nan).astype(complex)
        gain_db = 20 * np.log10(np.abs(amplitude))
        return cls(np.angle(amplitude), gain_db, np.where(known, range_bias_m, np.nan))

    def __repr__(self) -> str:
        return (
            f"ChannelErrors({self.known.sum()} of {self.known.size} known, in tables of {self.known.shape})"
        )

    @property
    def known(self) -> BoolArray:
        return np.asarray(np.isfinite(self.phase_rad + self.gain_db + self.range_bias_m))

    def only(self, kept: BoolArray) -> "ChannelErrors":
        """With the other channels marked as not calibrated."""
        return ChannelErrors(*np.where(kept, [self.phase_rad, self.gain_db, self.range_bias_m], np.nan))

    def split(self) -> tuple[Split, Split, Split]:
        """The TX and RX terms of phase, gain and range bias."""
        return split_phases(self.phase_rad), split_values(self.gain_db), split_values(self.range_bias_m)


@dataclass(frozen=True, eq=False)
class StopFit:
    """What a joint fit found at each stop, in time order. Stops that were left out hold NaN."""

    names: tuple[str, ...]
    positions_m: FloatArray
    drift_rad: FloatArray
    rail_error_m: FloatArray


@dataclass(frozen=True, eq=False)
class AzimuthAccuracy:
    """The rms phase error to expect at each azimuth, and where the echoes lay that it rests on."""

    azimuth_deg: FloatArray
    phase_deg: FloatArray
    echo_azimuths_deg: FloatArray


@dataclass(frozen=True, eq=False, kw_only=True)
class Contents:
    method: str
    reference_frequency_hz: float
    channels: ChannelErrors
    quality: Quality
    range_bias_is_absolute: bool = False
    target_position_m: tuple[float, float, float] | None = None
    array: AntennaArray | None = None
    chirp: Chirp | None = None
    sigma: ChannelErrors | None = None
    budget_deg: Mapping[str, float] = field(default_factory=dict)
    stops: StopFit | None = None
    iq: Imbalance | None = None
    leakage: Leakage | None = None
    azimuth_range_deg: tuple[float, float] | None = None
    patterns: AntennaCurves | None = None
    band: AntennaCurves | None = None
    detail: PatternDetail | None = None
    near_patterns: AntennaCurves | None = None
    elevation_is_absolute: bool = False
    accuracy: AzimuthAccuracy | None = None
    provenance: Mapping[str, Any] = field(default_factory=dict)


def as_tables(
    live: BoolArray, phase_rad: FloatArray, nepers: FloatArray, bias_m: FloatArray
) -> ChannelErrors:
    """From one value per live channel."""
    tables = np.full((3, *live.shape), np.nan)
    tables[:, live] = phase_rad, nepers / NEPERS_PER_DB, bias_m
    return ChannelErrors(*tables)


def bias_left_m(calibration: Contents | None) -> float:
    """The common range bias that corrected data still hold: a typical board's, unless it was measured."""
    return 0.0 if calibration and calibration.range_bias_is_absolute else TYPICAL_COMMON_BIAS_M


def with_logs(errors: ChannelErrors, logs: ComplexArray) -> ChannelErrors:
    """Each channel times exp(logs), which are (tx, rx) in nepers + j radians."""
    return ChannelErrors(
        wrap(errors.phase_rad + logs.imag), errors.gain_db + logs.real / NEPERS_PER_DB, errors.range_bias_m
    )
