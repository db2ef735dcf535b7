"""The model (1), (2): I = A cos(x), Q = A g sin(x + phi), with noise that is imbalanced alike."""

from dataclasses import dataclass

import numpy as np

from labcal.arrays import ComplexArray, FloatArray, decibels, power


@dataclass(frozen=True, eq=False)
class Imbalance:
    """g and phi, one per receiver. In data, the receivers run along the axis before the samples."""

    gain: FloatArray
    phase_rad: FloatArray

    @property
    def image_rejection_db(self) -> FloatArray:
        """|1 + g exp(j phi)|^2 over |1 - g exp(-j phi)|^2, from (1)."""
        turned = self.gain * np.exp(1j * self.phase_rad)
        return decibels(power(1 + turned)) - decibels(power(1 - turned))

    @property
    def echo_gain(self) -> ComplexArray:
        """What an echo keeps at its own frequency, beside its image: (1 + g exp(j phi)) / 2."""
        return np.asarray((1 + self.gain * np.exp(1j * self.phase_rad)) / 2)

    def embed(self, samples: ComplexArray) -> ComplexArray:
        """What these receivers make of balanced data."""
        return _mix(samples, self.gain * np.sin(self.phase_rad), self.gain * np.cos(self.phase_rad))

    def correct(self, samples: ComplexArray) -> ComplexArray:
        return _mix(samples, -np.tan(self.phase_rad), 1 / (self.gain * np.cos(self.phase_rad)))


def _mix(samples: ComplexArray, from_i: FloatArray, from_q: FloatArray) -> ComplexArray:
    mixed = samples.astype(np.result_type(samples, np.complex64))
    mixed.imag *= np.asarray(from_q, mixed.real.dtype)[..., None]
    mixed.imag += np.asarray(from_i, mixed.real.dtype)[..., None] * mixed.real
    return mixed
