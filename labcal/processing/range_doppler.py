"""The two-dimensional FFT over samples and loops, (22) and (23).

Equation numbers are those of Smith, "Monostatic and Multistatic Range, Angle of Arrival, and Doppler
Velocity Estimations using FMCW mmWave Radar".
"""

import numpy as np
from scipy import fft

from labcal.arrays import ComplexArray, FloatArray
from labcal.dsp.spectrum import hann
from labcal.model.chirp import Waveform

_CACHE_BYTES = 2**17


def range_doppler(frame: ComplexArray) -> ComplexArray:
    """(loop, tx, rx, sample) to (velocity, tx, rx, range), Hann-windowed; a tone of amplitude A reads A.

    Zero velocity is at index loops // 2, and higher indices move away.
    """
    n_loops, n_samples = len(frame), frame.shape[-1]
    slow, fast = hann(n_loops), hann(n_samples)
    # Turning the window by half a cycle a loop centres the velocities without a copy.
    centring = np.exp(2j * np.pi * (n_loops // 2) * np.arange(n_loops) / n_loops)
    window = np.outer(slow * centring / slow.sum(), fast / fast.sum()).astype(np.complex64)
    # A few channels at a time are windowed and transformed in place, while they are still in the cache.
    channels = frame.reshape(n_loops, -1, n_samples).swapaxes(0, 1)
    spectra = np.empty(channels.shape, np.result_type(frame, window))
    n_at_once = max(_CACHE_BYTES // spectra[0].nbytes, 1)
    for first in range(0, len(channels), n_at_once):
        block = np.multiply(
            channels[first : first + n_at_once], window, out=spectra[first : first + n_at_once]
        )
        transformed = fft.fft2(block, overwrite_x=True)
        if not np.may_share_memory(transformed, block):
            block[:] = transformed
    return spectra.swapaxes(0, 1).reshape(frame.shape)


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
