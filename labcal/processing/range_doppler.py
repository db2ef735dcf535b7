"""The two-dimensional FFT over samples and loops, (22) and (23).

Equation numbers are those of Smith, "Monostatic and Multistatic Range, Angle of Arrival, and Doppler
Velocity Estimations using FMCW mmWave Radar".
"""

import numpy as np
from scipy import fft

from labcal.arrays import ComplexArray, FloatArray
from labcal.dsp.spectrum import hann
from labcal.model.chirp import Waveform

# Importing numba takes most of a second, which smaller frames never win back.
_COMPILED_FROM_SAMPLES, _CHANNELS_AT_ONCE = 2**19, 2


def range_doppler(frame: ComplexArray) -> ComplexArray:
    """(loop, tx, rx, sample) to (velocity, tx, rx, range), Hann-windowed; a tone of amplitude A reads A.

    Zero velocity is at index loops // 2, and higher indices move away.
    """
    n_loops, n_samples = len(frame), frame.shape[-1]
    slow, fast = hann(n_loops), hann(n_samples)
    # Turning the window by half a cycle a loop centres the velocities without a copy.
    centring = np.exp(2j * np.pi * (n_loops // 2) * np.arange(n_loops) / n_loops)
    window = np.outer(slow * centring / slow.sum(), fast / fast.sum()).astype(np.complex64)
    is_power_of_two = n_loops > 1 and not n_loops & n_loops - 1
    if is_power_of_two and frame.size >= _COMPILED_FROM_SAMPLES and frame.dtype == np.complex64:
        return _compiled(frame, np.ascontiguousarray(window.real))  # With even loops the centring is real.
    return np.asarray(fft.fft2(frame * window[:, None, None], axes=(0, 3), overwrite_x=True))


def _compiled(frame: ComplexArray, window: FloatArray) -> ComplexArray:
    from labcal.processing.doppler_kernel import over_loops

    by_channel = np.ascontiguousarray(frame).reshape(len(frame), -1, frame.shape[-1])
    spectra = np.empty((by_channel.shape[1], *window.shape), np.complex64)
    for first in range(0, len(spectra), _CHANNELS_AT_ONCE):  # So that the range FFT finds them in the cache.
        block = spectra[first : first + _CHANNELS_AT_ONCE]
        over_loops(by_channel, first, window, block)
        transformed = fft.fft(block, overwrite_x=True)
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
