"""A board's channel errors, and their removal from data."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from labcal.arrays import ComplexArray, FloatArray
from labcal.errors import InputError
from labcal.model.chirp import Chirp
from labcal.model.forward import channel_response
from labcal.results.contents import Contents
from labcal.results.reading import read_contents
from labcal.results.writing import write_contents


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration(Contents):
    """The errors of a board, in physical units, so that they carry over to another chirp:

    measured(f) = ideal(f) * 10^(gain_db / 20) * exp(j phase + j 4 pi (f - reference) range_bias / c)

    The stated accuracy holds within `azimuth_range_deg`. `budget_deg` is the rms phase error to allow
    there for each thing that a fit cannot see, and `sigma` the joint methods' standard deviations.
    """

    def response(self, frequencies_hz: FloatArray) -> ComplexArray:
        """What each channel does to an ideal echo, (tx, rx, frequency); NaN if not calibrated."""
        errors, offsets_hz = self.channels, frequencies_hz - self.reference_frequency_hz
        return channel_response(errors.phase_rad, errors.gain_db, errors.range_bias_m, offsets_hz)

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
        write_contents(self, Path(path), overwrite)

    @staticmethod
    def load(path: str | PathLike[str]) -> "Calibration":
        return Calibration(**vars(read_contents(Path(path))))
