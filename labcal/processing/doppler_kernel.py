"""The FFT over loops, compiled. Every butterfly runs along a whole chirp, which a general FFT cannot do."""

import numba
import numpy as np

from labcal.arrays import ComplexArray, FloatArray


@numba.njit(fastmath=True, cache=True, error_model="numpy")
def over_loops(frame: ComplexArray, first: int, window: FloatArray, out: ComplexArray) -> None:
    """Radix 2, from (loop, channel, sample) times a real window to `out`, for the channels from `first`
    on.
    """
    n_loops, n_samples = window.shape
    real, imag = np.empty((n_loops, n_samples), np.float32), np.empty((n_loops, n_samples), np.float32)
    n_bits = round(np.log2(n_loops))
    for channel in range(len(out)):
        for loop in range(n_loops):
            reversed_loop = 0
            for bit in range(n_bits):
                reversed_loop |= (loop >> bit & 1) << (n_bits - 1 - bit)
            for n in range(n_samples):
                real[reversed_loop, n] = frame[loop, first + channel, n].real * window[loop, n]
                imag[reversed_loop, n] = frame[loop, first + channel, n].imag * window[loop, n]
        for stage in range(n_bits):
            half = 1 << stage
            for offset in range(half):
                cos = np.float32(np.cos(np.pi * offset / half))
                sin = np.float32(np.sin(np.pi * offset / half))
                for top in range(offset, n_loops, 2 * half):
                    _butterfly(real[top], imag[top], real[top + half], imag[top + half], cos, sin)
        for loop in range(n_loops):
            for n in range(n_samples):
                out[channel, loop, n] = complex(real[loop, n], imag[loop, n])


@numba.njit(fastmath=True, cache=True, inline="always")
def _butterfly(
    a_real: FloatArray,
    a_imag: FloatArray,
    b_real: FloatArray,
    b_imag: FloatArray,
    cos: np.float32,
    sin: np.float32,
) -> None:
    """a, b = a + w b, a - w b, with w = cos - j sin."""
    for n in range(len(a_real)):
        turned_real, turned_imag = cos * b_real[n] + sin * b_imag[n], cos * b_imag[n] - sin * b_real[n]
        b_real[n], b_imag[n] = a_real[n] - turned_real, a_imag[n] - turned_imag
        a_real[n] += turned_real
        a_imag[n] += turned_imag
