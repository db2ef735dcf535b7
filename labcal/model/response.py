"""All that a board does to an echo, beyond what a flawless one would. It alone knows the terms.

    log response = channels(f) + band(f) + patterns(u) + detail(u, v, f) + nearness(range) near_patterns(u)

u and v are the sines of azimuth and elevation. A restart moves only `channels`, and those chip by chip.
"""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from labcal.arrays import ComplexArray, FloatArray, hann
from labcal.model.antenna_curves import AntennaCurves
from labcal.model.channels import ChannelErrors
from labcal.model.chirp import beat_rad_per_m
from labcal.model.detail import PatternDetail
from labcal.model.directivity import Directivity
from labcal.model.forward import NEPERS_PER_DB


@dataclass(frozen=True, eq=False)
class BoardResponse:
    """A term that is absent counts as zero. Channels that were not calibrated give NaN."""

    reference_frequency_hz: float
    channels: ChannelErrors
    band: AntennaCurves | None = None
    patterns: AntennaCurves | None = None
    detail: PatternDetail | None = None
    near_patterns: AntennaCurves | None = None

    @property
    def terms(self) -> dict[str, Any]:
        """By the names under which a calibration holds them."""
        return {term.name: getattr(self, term.name) for term in fields(self)}

    @property
    def directivity(self) -> Directivity:
        """The terms that depend on direction. A refresh leaves them, and all that is made of them, alone."""
        return Directivity(self.channels.known.shape, self.patterns, self.detail, self.near_patterns)

    @property
    def varies_with_azimuth(self) -> bool:
        return self.patterns is not None

    @property
    def varies_with_elevation(self) -> bool:
        """Or with azimuth and frequency together, which the same table holds."""
        return self.detail is not None

    @property
    def common_bias_m(self) -> float:
        return float(np.nanmean(self.channels.range_bias_m))

    def at(
        self, directions: FloatArray, frequencies_hz: FloatArray, range_m: float | None = None
    ) -> ComplexArray:
        """Each channel's factor, (tx, rx, direction, frequency). `directions` are unit vectors."""
        by_direction = self.directivity.at(directions, frequencies_hz, range_m)
        return self.at_boresight(frequencies_hz)[:, :, None] * by_direction

    def at_boresight(self, frequencies_hz: FloatArray) -> ComplexArray:
        """(tx, rx, frequency): 10^(gain / 20) exp(j phase + j 4 pi (f - reference) bias / c + band(f))."""
        errors, beat = self.channels, beat_rad_per_m(frequencies_hz - self.reference_frequency_hz)
        logs = (NEPERS_PER_DB * errors.gain_db + 1j * errors.phase_rad)[..., None]
        logs = logs + 1j * errors.range_bias_m[..., None] * beat
        return np.exp(logs + self.band.logs_at(frequencies_hz) if self.band else logs)

    def times(self, logs: ComplexArray) -> "BoardResponse":
        """With each channel's constant times exp(logs), which are (tx, rx)."""
        return replace(self, channels=self.channels.times(logs))

    def toward(self, direction: FloatArray) -> "BoardResponse":
        """The response that is the same in all directions, and right in this one."""
        band, n_tx = self.band, len(self.channels.known)
        axis_hz = band.axis if band else np.array([self.reference_frequency_hz])
        logs = self.directivity.antenna_logs(direction[None], axis_hz)[:, 0]
        mean = np.average(logs, axis=1, weights=hann(len(axis_hz)))
        if band and self.detail:
            ripple = logs - mean[:, None]
            band = replace(band, tx=band.tx + ripple[:n_tx], rx=band.rx + ripple[n_tx:])
        channels = self.channels.times(mean[:n_tx, None] + mean[n_tx:])
        return BoardResponse(self.reference_frequency_hz, channels, band)

    def without_ripple(self, frequencies_hz: FloatArray) -> "BoardResponse":
        """Over these frequencies, the band's mean goes into the constants, and its slope into the delays."""
        if not self.band:
            return self
        logs, weights = self.band.logs_at(frequencies_hz), hann(len(frequencies_hz))
        beat = beat_rad_per_m(frequencies_hz - frequencies_hz.mean())
        mean, bias_m = logs @ weights / weights.sum(), logs.imag @ (weights * beat) / (weights @ beat**2)
        to_reference = beat_rad_per_m(np.array(self.reference_frequency_hz - frequencies_hz.mean()))
        errors = self.channels.times(mean + 1j * bias_m * to_reference)
        return replace(self, channels=replace(errors, range_bias_m=errors.range_bias_m + bias_m), band=None)
