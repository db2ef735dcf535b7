"""The FFT over loops, compiled. Every butterfly runs along a whole chirp, which a general FFT cannot do."""

import numba
import numpy as np

from labcal.arrays import BoolArray, ComplexArray, FloatArray, IntArray

_TILE = 8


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


@numba.njit(fastmath=True, cache=True, error_model="numpy")
def gather(
    cells: ComplexArray,
    turns: ComplexArray,
    shares: ComplexArray,
    rows: IntArray,
    begun: BoolArray,
    elements: ComplexArray,
) -> None:
    """Add (channel, velocity, range) cells, times `turns` and `shares`, to those `rows` of `elements`.

    A row runs over range and then velocity, from a spare bin on. `cells` are spoilt.
    A row that has not `begun` is overwritten, and a channel whose row is negative is left out.
    """
    n_loops, n_bins = cells.shape[1:]
    for channel, row in enumerate(rows):
        if row < 0:
            continue
        source, share, element = cells[channel], shares[channel], elements[row]
        is_added, begun[row] = begun[row], True
        for loop in range(n_loops):
            for n in range(n_bins):
                source[loop, n] *= share[n] * turns[loop]
        for first in range(0, n_loops, _TILE):  # Rows a power of two apart crowd each other out of the cache.
            for n in range(n_bins):
                for loop in range(np.uint64(first), np.uint64(min(first + _TILE, n_loops))):
                    at = np.uint64((n + 1) * n_loops) + loop
                    element[at] = element[at] + source[loop, n] if is_added else source[loop, n]
