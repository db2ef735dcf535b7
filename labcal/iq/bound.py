"""The Cramer-Rao bound on g and phi. `frequency` is in cycles a sample, and SNR is A^2 / (2 sigma^2)."""

import math

import numpy as np

from labcal.arrays import FloatArray
from labcal.errors import InputError


def _dirichlet(frequency: float, n_samples: int) -> complex:
    return complex(np.exp(-2j * np.pi * frequency * np.arange(n_samples)).sum())


def fisher_matrix(
    gain: float,
    phase_rad: float,
    noise_variance: float,
    amplitude: float,
    theta_rad: float,
    frequency: float,
    n_samples: int,
) -> FloatArray:
    """J = A / 2 + B of Proposition 3.1, for the parameters in the order given: g, phi, sigma^2, A, theta."""
    g = gain
    a = amplitude
    n = n_samples
    variance = noise_variance
    sin, cos, tan = math.sin(phase_rad), math.cos(phase_rad), math.tan(phase_rad)
    # Each pair of Dirichlet terms in the paper is twice the real or imaginary part of one of these.
    once = np.exp(1j * (2 * theta_rad + phase_rad)) * _dirichlet(-2 * frequency, n)
    twice = once * np.exp(1j * phase_rad)
    of_noise, of_signal = np.zeros((2, 5, 5))
    of_noise[0, :3] = 2 * n * (2 - sin**2) / (g * cos) ** 2, -2 * n * tan / g, 2 * n / (variance * g)
    of_noise[1, 1:3] = 2 * n * (1 + sin**2) / cos**2, -2 * n * tan / variance
    of_noise[2, 2] = 2 * n / variance**2
    of_signal[0, :2] = a**2 * (n - twice.real) / (g * cos) ** 2, a**2 * twice.imag / (g * cos**2)
    of_signal[0, 3:] = a * (n - once.real / cos) / g, a**2 * (n * sin + once.imag) / (g * cos)
    of_signal[1, 1] = a**2 * (n + twice.real) / cos**2
    of_signal[1, 3:] = a * (once.imag - n * sin) / cos, a**2 * (n + once.real / cos)
    of_signal[3, 3], of_signal[4, 4] = 2 * n, 2 * a**2 * n
    upper = (of_noise + of_signal / variance) / 2
    return np.asarray(upper + np.triu(upper, 1).T)


def cramer_rao_bound(
    gain: float, phase_rad: float, snr: float, frequency: float, n_samples: int, n_chirps: int = 1
) -> tuple[float, float]:
    """The least standard deviations of g and of phi (radians): (5) and (6) of Proposition 3.2."""
    overlap = abs(_dirichlet(2 * frequency, n_samples) / n_samples) ** 2
    phase_sigma_rad = abs(math.cos(phase_rad)) / math.sqrt(
        n_chirps * n_samples * (1 + snr / 2 * (1 - overlap))
    )
    return gain * phase_sigma_rad, phase_sigma_rad


def chirps_needed(image_rejection_db: float, snr: float, frequency: float, n_samples: int) -> int:
    """How many chirps bring the mean image power, (var g + var phi) / 4, down to the rejection wanted."""
    if not 0 < image_rejection_db <= 150:
        raise InputError(f"An image rejection of {image_rejection_db:g} dB makes no sense. Give 1 to 150.")
    gain_sigma, phase_sigma_rad = cramer_rao_bound(1, 0, snr, frequency, n_samples)
    return math.ceil((gain_sigma**2 + phase_sigma_rad**2) / 4 * 10 ** (image_rejection_db / 10))
