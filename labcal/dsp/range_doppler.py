"""The two-dimensional FFT over samples and loops, (22) and (23).

Equation numbers are those of Smith, "Monostatic and Multistatic Range, Angle of Arrival, and Doppler
Velocity Estimations using FMCW mmWave Radar".
"""

import numpy as np
from scipy import fft

from labcal.arrays import ComplexArray, FloatArray, hann
from labcal.dsp.spectrum import amplitudes_at
from labcal.model.chirp import Waveform

# Importing numba takes most of a second, which smaller frames never win back.
_COMPILED_FROM_SAMPLES, _CHANNELS_AT_ONCE = 2**19, 2


def range_doppler(frame: ComplexArray) -> ComplexArray:
    """(loop, tx, rx, sample) to (velocity, tx, rx, range), Hann-windowed; a tone of amplitude A reads A.

    Zero velocity is at index loops // 2, and higher indices move away.
    """
    n_loops, n_samples = len(frame), frame.shape[-1]
    slow, fast = hann(n_loops), hann(n_samples)
    window = np.outer(slow * centring(n_loops) / slow.sum(), fast / fast.sum()).astype(np.complex64)
    if _is_worth_compiling(frame):
        return _compiled(frame, window)
    return np.asarray(fft.fft2(frame * window[:, None, None], axes=(0, 3), overwrite_x=True))


def doppler_into(out: ComplexArray, frame: ComplexArray, first: int, window: ComplexArray) -> None:
    """The FFT over the loops of `window` times the frame, for the channels from `first` that fit `out`.

    `out` is (channel, velocity, sample). With an even number of loops, the window must be real.
    """
    by_channel = frame.reshape(len(frame), -1, frame.shape[-1])
    if _is_worth_compiling(frame):
        from labcal.dsp.doppler_kernel import over_loops

        over_loops(by_channel, first, np.ascontiguousarray(window.real), out)
    else:
        np.multiply(by_channel[:, first : first + len(out)].swapaxes(0, 1), window, out=out)
        fft_in_place(out, axis=1)


def fft_in_place(values: ComplexArray, axis: int = -1) -> None:
    transformed = fft.fft(values, axis=axis, overwrite_x=True)
    if not np.may_share_memory(transformed, values):
        values[:] = transformed


def centring(n_loops: int) -> ComplexArray:
    """Turning a window by about half a cycle a loop centres the velocities without a copy."""
    return np.asarray(np.exp(2j * np.pi * (n_loops // 2) * np.arange(n_loops) / n_loops))


def _is_worth_compiling(frame: ComplexArray) -> bool:
    is_power_of_two = len(frame) > 1 and not len(frame) & len(frame) - 1
    return is_power_of_two and frame.size >= _COMPILED_FROM_SAMPLES and frame.dtype == np.complex64


def _compiled(frame: ComplexArray, window: ComplexArray) -> ComplexArray:
    frame, window = np.ascontiguousarray(frame), np.ascontiguousarray(window.real)
    spectra = np.empty((frame.size // window.size, *window.shape), np.complex64)
    for first in range(0, len(spectra), _CHANNELS_AT_ONCE):  # So that the range FFT finds them in the cache.
        block = spectra[first : first + _CHANNELS_AT_ONCE]
        doppler_into(block, frame, first, window)
        fft_in_place(block)
    return spectra.swapaxes(0, 1).reshape(frame.shape)


def velocities_m_per_s(waveform: Waveform, bins: FloatArray | None = None) -> FloatArray:
    """The velocity of each Doppler bin, whole or fractional: (28), with 2 v / lambda for the frequency."""
    bins = np.arange(waveform.n_loops) if bins is None else bins
    cycles_per_loop = (bins - waveform.n_loops // 2) / waveform.n_loops
    return np.asarray(cycles_per_loop * velocity_span_m_per_s(waveform))


def turn_taking(waveform: Waveform, velocity_m_per_s: FloatArray, n_tx: int) -> ComplexArray:
    """The phase that motion adds to each TX while it waits for its slot, (*velocity, tx, 1)."""
    delays_s = waveform.tx_delays_s(n_tx)
    ways_m = np.multiply.outer(velocity_m_per_s, delays_s - delays_s.min())
    return np.asarray(np.exp(2j * waveform.chirp.wavenumber_rad_per_m * ways_m)[..., None])


def velocity_span_m_per_s(waveform: Waveform) -> float:
    """Velocities this far apart fall into one Doppler bin."""
    return waveform.chirp.wavelength_m / (2 * waveform.loop_period_s)


def amplitudes_at_speed(
    frame: ComplexArray, waveform: Waveform, range_m: float, velocity_m_per_s: float
) -> ComplexArray:
    """The (tx, rx) echo at exactly this range and velocity, as if all transmitters had sent at once."""
    window, cycles_per_loop = hann(len(frame)), velocity_m_per_s / velocity_span_m_per_s(waveform)
    probe = window / window.sum() * np.exp(-2j * np.pi * cycles_per_loop * np.arange(len(frame)))
    amplitudes = np.tensordot(probe, amplitudes_at(frame, waveform.chirp, range_m), 1)
    return np.asarray(amplitudes * turn_taking(waveform, np.array(velocity_m_per_s), len(amplitudes)).conj())
