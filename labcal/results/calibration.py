"""A board's channel errors, and their removal from data."""

import logging
from dataclasses import dataclass, replace
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from labcal.arrays import ComplexArray, FloatArray
from labcal.dsp.equaliser import make_equaliser
from labcal.errors import InputError
from labcal.model.chirp import SPEED_OF_LIGHT_M_PER_S, Chirp
from labcal.model.forward import channel_response, place_target, plane_wave_path_m
from labcal.results.contents import Contents, with_logs
from labcal.results.headline import as_html, as_text
from labcal.results.labelled import as_dataset
from labcal.results.reading import read_contents
from labcal.results.writing import write_contents

if TYPE_CHECKING:
    import xarray

_LOWEST_HZ = 1e9
_SAMPLES_TO_SEE_DATA = 8
# A chirp is weighted toward its middle, so this share of it may lie outside the calibrated band.
_BAND_SLACK = 0.1


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Calibration(Contents):
    """The errors of a board, in physical units, so that they carry over to another chirp:

    measured(f) = ideal(f) * 10^(gain_db / 20) * exp(j phase + j 4 pi (f - reference) range_bias / c)

    `band` adds each antenna's curve over frequency, and `patterns` its curve over the sine of azimuth.
    The stated accuracy holds within `azimuth_range_deg`. `budget_deg` is the rms phase error to allow
    there for each thing that a fit cannot see, and `sigma` the tables' standard deviations.
    """

    def response(self, frequencies_hz: FloatArray) -> ComplexArray:
        """Each channel's effect on an echo from boresight, (tx, rx, frequency); NaN if not calibrated."""
        errors, offsets_hz = self.channels, frequencies_hz - self.reference_frequency_hz
        response = channel_response(errors.phase_rad, errors.gain_db, errors.range_bias_m, offsets_hz)
        return response * self.band.at(frequencies_hz) if self.band else response

    def steering_vectors(
        self, azimuth_deg: ArrayLike, frequency_hz: ArrayLike | None = None, range_m: float | None = None
    ) -> ComplexArray:
        """What the raw channels read of a target in the horizontal plane, (*azimuth, *frequency, tx, rx).

        For MUSIC and Capon on uncorrected data. The defaults are mid-band and a plane wave. The target's own
        delay is left out, and channels that were not calibrated are zero.
        """
        frequency_hz = self.reference_frequency_hz if frequency_hz is None else frequency_hz
        sines, frequencies_hz = _sines_of(azimuth_deg).ravel(), np.ravel(frequency_hz).astype(float)
        if not self.array:
            raise InputError("This calibration names no board, so its antennas' places are unknown.")
        if not np.all(frequencies_hz > _LOWEST_HZ) or not (range_m is None or range_m > 0):
            raise InputError("Give the frequency in Hz, and a positive range in metres.")
        if range_m is None:
            paths_m = plane_wave_path_m(self.array.virtual_m[..., 0], sines)
        else:
            paths_m = self.array.paths_m(place_target(range_m, sines)) - 2 * range_m
        wavenumbers = 2 * np.pi * frequencies_hz[:, None, None] / SPEED_OF_LIGHT_M_PER_S
        vectors = np.exp(1j * wavenumbers * paths_m[:, None])
        vectors *= np.moveaxis(np.nan_to_num(self.response(frequencies_hz)), 2, 0)
        if self.patterns:
            vectors *= np.moveaxis(self.patterns.at(sines), 2, 0)[:, None]
        return np.asarray(vectors.reshape(*np.shape(azimuth_deg), *np.shape(frequency_hz), *self.array.shape))

    def at_azimuth(self, azimuth_deg: float) -> "Calibration":
        """The calibration of one number per channel that is right in this direction."""
        sines = _sines_of([azimuth_deg])
        if not self.patterns:
            return self
        channels = with_logs(self.channels, self.patterns.logs_at(sines)[..., 0])
        return replace(self, channels=channels, patterns=None, accuracy=None, azimuth_range_deg=None)

    @property
    def band_hz(self) -> tuple[float, float] | None:
        """The lowest and highest frequency that it was made at, if it knows."""
        return (self.chirp.frequencies_hz[0], self.chirp.frequencies_hz[-1]) if self.chirp else None

    def apply(self, samples: ComplexArray, chirp: Chirp) -> ComplexArray:
        """Remove the errors from (..., tx, rx, sample) data recorded with `chirp`.

        In order: I/Q imbalance, leakage (only if it was measured with this chirp), channel errors, patterns.
        The patterns' correction mixes the line's channels, and is exact for targets that stand still.
        Channels that were not calibrated come back as zeros, so that they cannot spoil a beam.
        Those that come in as zeros, as from a TX that did not send, stay so.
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
        corrected = np.asarray(samples * correction)
        if self.band_hz:
            _warn_outside_band(self.band_hz, chirp)
        if self.patterns and self.array:
            is_recorded = samples[..., :_SAMPLES_TO_SEE_DATA].any(axis=(*range(samples.ndim - 3), -1))
            if (mixed := known & is_recorded & self.array.on_line).any():
                sector_deg = self.azimuth_range_deg or (-90.0, 90.0)
                make_equaliser(self.patterns, self.array, chirp, sector_deg, mixed.tobytes()).apply_in_place(
                    corrected
                )
        return corrected

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)

    def to_xarray(self) -> "xarray.Dataset":
        """The tables and curves, with antennas counted from 1. It needs the extra `labcal[xarray]`."""
        return as_dataset(self)

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the JSON calibration file, atomically."""
        write_contents(self, Path(path), overwrite)

    @staticmethod
    def load(path: str | PathLike[str]) -> "Calibration":
        return Calibration(**vars(read_contents(Path(path))))


def _sines_of(azimuth_deg: ArrayLike) -> FloatArray:
    if not np.all(np.abs(azimuth_deg) <= 90):
        raise InputError("Give the azimuth in degrees, from -90 to 90.")
    return np.asarray(np.sin(np.radians(azimuth_deg)))


@lru_cache(maxsize=16)
def _warn_outside_band(band_hz: tuple[float, float], chirp: Chirp) -> None:
    """Cached, so that a stream of frames gives one warning."""
    used_hz = chirp.frequencies_hz
    if np.mean((used_hz < band_hz[0]) | (used_hz > band_hz[1])) > _BAND_SLACK:
        logging.getLogger("labcal").warning(
            f"The calibration was made from {band_hz[0] / 1e9:.2f} to {band_hz[1] / 1e9:.2f} GHz, and this "
            f"chirp covers {used_hz[0] / 1e9:.2f} to {used_hz[-1] / 1e9:.2f}. A real board errs by several "
            "degrees more outside it. Calibrate each band apart."
        )
