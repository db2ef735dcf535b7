"""The two-dimensional FFT over samples and loops, (22) and (23).

Equation numbers are those of Smith, "Monostatic and Multistatic Range, Angle of Arrival, and Doppler
Velocity Estimations using FMCW mmWave Radar".
"""

import numpy as np
from scipy import fft

from labcal.arrays import ComplexArray, FloatArray
from labcal.dsp.spectrum import hann
from labcal.model.chirp import Waveform


def range_doppler(frame: ComplexArray) -> ComplexArray:
    """(loop, tx, rx, sample) to (velocity, tx, rx, range), Hann-windowed; a tone of amplitude A reads A.

    Zero velocity is at index loops // 2, and higher indices move away.
    """
    n_loops, n_samples = len(frame), frame.shape[-1]
    slow, fast = hann(n_loops), hann(n_samples)
    # Turning the window by half a cycle a loop centres the velocities without a copy.
    centring = np.exp(2j * np.pi * (n_loops // 2) * np.arange(n_loops) / n_loops)
    window = np.outer(slow * centring / slow.sum(), fast / fast.sum()).astype(np.complex64)
    return np.asarray(fft.fft2(frame * window[:, None, None], axes=(0, 3), overwrite_x=True, workers=-1))


def velocities_m_per_s(waveform: Waveform, bins: FloatArray | None = None) -> FloatArray:
    """The velocity of each Doppler bin, whole or fractional: (28), with 2 v / lambda for the frequency."""
    bins = np.arange(waveform.n_loops) if bins is None else bins
    cycles_per_loop = (bins - waveform.n_loops // 2) / waveform.n_loops
    return np.asarray(cycles_per_loop * waveform.chirp.wavelength_m / (2 * waveform.loop_period_s))


def turn_taking(waveform: Waveform, velocity_m_per_s: FloatArray, n_tx: int) -> ComplexArray:
    """The phase that motion adds to each TX while it waits for its slot, (*velocity, tx, 1)."""
    delay_s = np.zeros(n_tx)
    delay_s[list(waveform.tx_order)] = np.arange(len(waveform.tx_order)) * waveform.chirp_period_s
    return np.exp(2j * waveform.chirp.wavenumber_rad_per_m * np.multiply.outer(velocity_m_per_s, delay_s))[
        ..., None
    ]
