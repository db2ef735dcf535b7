"""A board's channel errors, and their removal from data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from labcal.arrays import BoolArray, ComplexArray, FloatArray
from labcal.chirp import SPEED_OF_LIGHT_M_PER_S, Chirp
from labcal.errors import InputError
from labcal.geometry import AntennaArray
from labcal.iq.model import Imbalance
from labcal.leakage import Leakage
from labcal.quality import Quality
from labcal.separable import Split, split_phases, split_values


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

    @property
    def known(self) -> BoolArray:
        return np.asarray(np.isfinite(self.phase_rad + self.gain_db + self.range_bias_m))

    def split(self) -> tuple[Split, Split, Split]:
        """The TX and RX terms (44)-(47) of phase, gain and range bias."""
        return split_phases(self.phase_rad), split_values(self.gain_db), split_values(self.range_bias_m)


@dataclass(frozen=True, eq=False)
class StopFit:
    """What a joint fit found at each stop, in time order. Stops that were left out hold NaN."""

    names: tuple[str, ...]
    positions_m: FloatArray
    drift_rad: FloatArray
    rail_error_m: FloatArray


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    """The errors of a board, in physical units, so that they carry over to another chirp:

    measured(f) = ideal(f) * 10^(gain_db / 20) * exp(j phase + j 4 pi (f - reference) range_bias / c)

    The joint methods add `sigma`, the standard deviations from the fit, and `budget_deg`,
    the rms phase error to allow for each thing that the fit cannot see.
    """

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
    provenance: Mapping[str, Any] = field(default_factory=dict)

    def response(self, frequencies_hz: FloatArray) -> ComplexArray:
        """What each channel does to an ideal echo, (tx, rx, frequency); NaN if not calibrated."""
        errors = self.channels
        beat_rad_per_m = 4 * np.pi * (frequencies_hz - self.reference_frequency_hz) / SPEED_OF_LIGHT_M_PER_S
        phase_rad = errors.phase_rad[..., None] + errors.range_bias_m[..., None] * beat_rad_per_m
        return np.asarray(10 ** (errors.gain_db[..., None] / 20) * np.exp(1j * phase_rad))

    def apply(self, samples: ComplexArray, chirp: Chirp) -> ComplexArray:
        """Remove the errors from (..., tx, rx, sample) data recorded with `chirp`.

        In order: I/Q imbalance, leakage (only if it was measured with this chirp), channel errors.
        Channels that were not calibrated come back as zeros, so that they cannot spoil a beam.
        """
        if self.quality.verdict == "fail":
            raise InputError(
                f"This calibration failed, so it is not applied. {' '.join(self.quality.reasons[:1])}"
            )
        expected = (*self.channels.phase_rad.shape, chirp.n_samples)
        if samples.shape[-3:] != expected:
            raise InputError(
                f"The data have shape {samples.shape}, but this calibration and chirp need "
                f"(..., tx, rx, sample) ending in {expected}. Check that it is the same board."
            )
        if self.iq:
            samples = self.iq.correct(samples)
        if self.leakage and self.leakage.belongs_to(chirp):
            samples = self.leakage.subtract(samples)
        known = self.channels.known
        correction = np.zeros(expected, np.complex64)
        correction[known] = 1 / self.response(chirp.frequencies_hz)[known]
        return np.asarray(samples * correction)

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the JSON calibration file, atomically."""
        from labcal.calibration_file import write_calibration

        write_calibration(self, Path(path), overwrite)

    @staticmethod
    def load(path: str | PathLike[str]) -> "Calibration":
        from labcal.calibration_file import read_calibration

        return read_calibration(Path(path))
