"""Estimators of g and phi. Data are (chirp, receiver, sample); the chirps are pooled."""

import numpy as np

from labcal.arrays import ComplexArray, FloatArray, phasor, power
from labcal.errors import InputError
from labcal.iq.model import Imbalance

_NEWTON_STEPS = 3


def _moments(samples: ComplexArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    if samples.ndim != 3 or not np.iscomplexobj(samples):
        raise InputError(f"I/Q estimators take complex (chirp, receiver, sample) data, not {samples.shape}.")
    i, q = samples.real, samples.imag
    ii, qq, iq = (np.sum(a * b, axis=(0, 2), dtype=float) for a, b in ((i, i), (q, q), (i, q)))
    if not np.all(ii * qq > iq**2):
        raise InputError("I or Q is missing, as from a real-only ADC, so there is no imbalance to estimate.")
    return ii, qq, iq


def from_moments(ii: FloatArray, qq: FloatArray, iq: FloatArray) -> Imbalance:
    return Imbalance(np.sqrt(qq / ii), np.arcsin(np.clip(iq / np.sqrt(ii * qq), -1, 1)))


def estimate_blind(samples: ComplexArray) -> Imbalance:
    """g = sqrt(sum Q^2 / sum I^2) and sin(phi) = sum IQ / sqrt(sum I^2 sum Q^2).

    Any scene will do, but a tone of few cycles is not circular and biases it.
    """
    return from_moments(*_moments(samples))


def estimate_ml(samples: ComplexArray, frequency: FloatArray | float | None = None) -> Imbalance:
    """Maximum likelihood for one tone per chirp, of known `frequency` (cycles a sample) or estimated.

    The balanced signal is I + j (alpha Q + beta I). With the tone's amplitude and the noise level
    maximised out, the likelihood is alpha over the residual energy, a quadratic form in
    (1, beta, alpha), so its maximum has a closed form.
    """
    if frequency is None:
        rough = estimate_ml(samples, _tone_frequency(estimate_blind(samples).correct(samples)))
        frequency = _tone_frequency(rough.correct(samples))
    ii, qq, iq = _moments(samples)
    n_samples = samples.shape[-1]
    probe = phasor(-2 * np.pi * np.multiply.outer(frequency, np.arange(n_samples)))
    of_i, of_q = (np.sum(part * probe, axis=-1, dtype=complex) for part in (samples.real, samples.imag))
    in_tone = np.stack([of_i, 1j * of_i, 1j * of_q], axis=-1)
    zero = np.zeros_like(ii)
    form = np.moveaxis(np.array([[ii, zero, zero], [zero, ii, iq], [zero, iq, qq]]), -1, 0)
    form -= np.einsum("cra,crb->rab", in_tone, in_tone.conj()).real / n_samples
    constant = form[:, 0, 0] - form[:, 0, 1] ** 2 / form[:, 1, 1]
    alpha = np.sqrt(constant / (form[:, 2, 2] - form[:, 1, 2] ** 2 / form[:, 1, 1]))
    phase_rad = np.arctan((form[:, 0, 1] + alpha * form[:, 1, 2]) / form[:, 1, 1])
    return Imbalance(1 / (alpha * np.cos(phase_rad)), phase_rad)


def _tone_frequency(samples: ComplexArray) -> FloatArray:
    n_samples = samples.shape[-1]
    time = 2 * np.pi * (np.arange(n_samples) - (n_samples - 1) / 2)
    frequency = power(np.fft.fft(samples, 4 * n_samples)).argmax(axis=-1) / (4 * n_samples)
    for _ in range(_NEWTON_STEPS):
        turned = samples * phasor(-np.multiply.outer(frequency, time))
        value, slope, bend = np.moveaxis(turned @ np.c_[time**0, -1j * time, -(time**2)], -1, 0)
        frequency = frequency - (slope * value.conj()).real / (power(slope) + (bend * value.conj()).real)
    return np.asarray(frequency)
