"""The lag between the rows of a scan that go and those that come back, as from backlash or a late trigger.

Neighbouring rows see nearly the same, so they match best when the lag is taken out. An oblique edge shifts
every row against the last alike, whereas the lag changes its sign from one pair to the next.
"""

from dataclasses import replace

import numpy as np
from scipy import fft

from labcal.arrays import TINY, ComplexArray, FloatArray, at_most, hann, phasor, place_of_maximum, power
from labcal.dsp.spectrum import range_fft
from labcal.errors import InputError
from labcal.model.sweep import Sweep

_LEAST_ROWS, _LEAST_STOPS, _MOST_CHANNELS, _STOPS_PROBED = 4, 12, 4, 251
_OVERSAMPLING, _WIDEST_SHARE = 8, 0.3
# A lag is believed if it betters the match by this many standard errors, and matters from this size on.
_LEAST_SIGMAS, _LEAST_GAIN, _LEAST_WAVELENGTHS = 4.0, 2e-3, 1 / 40
# Stops that repeat match this well, and this many times better than is usual at shorter distances.
_REPEATS, _OVER_USUAL, _LEAST_REPEATS = 0.5, 3.0, 3


def without_lag(sweep: Sweep) -> tuple[Sweep, float]:
    """Each row moved by half the lag, and the lag: positive if the radar was behind its stated places."""
    try:
        rows = [row for row in sweep.rows() if len(row) >= _LEAST_STOPS]
    except InputError:  # The heights form no rows.
        return sweep, 0.0
    ways = np.array([np.sign(sweep.positions_m[row[-1]] - sweep.positions_m[row[0]]) for row in rows])
    if len(rows) < _LEAST_ROWS or not {-2, 2} <= set(np.diff(ways)) or not ways.all():
        return sweep, 0.0
    echo = _varying_echo(sweep)
    step_m = float(np.median(np.abs(np.diff(sweep.positions_m[rows[0]]))))
    if not step_m > np.ptp(sweep.positions_m) / len(sweep.samples):
        return sweep, 0.0
    grid_m = np.arange(sweep.positions_m.min(), sweep.positions_m.max() + step_m / 2, step_m)
    rising = [row[np.argsort(sweep.positions_m[row])] for row in rows]
    lines = np.array(
        [[np.interp(grid_m, sweep.positions_m[row], one[row]) for one in echo.T] for row in rising]
    )
    lag_m = _lag_in_steps(lines, np.diff(ways)) * step_m
    if abs(lag_m) < _LEAST_WAVELENGTHS * sweep.chirp.wavelength_m:
        return sweep, 0.0
    positions_m = sweep.positions_m.copy()
    for row, way in zip(rows, ways, strict=True):
        positions_m[row] -= way * lag_m / 2
    return replace(sweep, positions_m=positions_m), lag_m


def repeat_in_stops(sweep: Sweep) -> int | None:
    """After how many stops the echoes come round again, as they do if a raster is taken for one line."""
    echo, most = _varying_echo(sweep), len(sweep.samples) // _LEAST_REPEATS
    if most < _LEAST_STOPS:
        return None
    sums = fft.ifft(power(fft.fft(echo, 2 * len(echo), axis=0)).sum(axis=1))[:most]
    likeness = np.abs(sums) / (len(echo) - np.arange(most))
    likeness /= likeness[0] + TINY
    has_fallen = np.minimum.accumulate(likeness) < _REPEATS / _OVER_USUAL
    period = int(np.argmax(likeness * has_fallen))
    is_clear = period >= _LEAST_STOPS and likeness[period] > max(
        _REPEATS, _OVER_USUAL * np.median(likeness[:period])
    )
    return period if is_clear else None


def _varying_echo(sweep: Sweep) -> ComplexArray:
    """(stop, a few channels) at the range that changes most from stop to stop, without what never changes."""
    n_stops, n_samples = len(sweep.samples), sweep.chirp.n_samples
    by_channel = sweep.samples.reshape(n_stops, -1, n_samples)
    probed = at_most(_STOPS_PROBED, by_channel)
    channels = np.argsort(-probed[..., 0].var(axis=0))[:_MOST_CHANNELS]
    strongest = range_fft(probed[:, channels]).var(axis=0).sum(axis=0).argmax()
    tone = phasor(-2 * np.pi * strongest * np.arange(n_samples) / n_samples) * hann(n_samples).astype(
        np.float32
    )
    echo = np.stack([by_channel[:, channel] @ tone for channel in channels], axis=1).astype(complex)
    return np.asarray(echo - echo.mean(axis=0))


def _lag_in_steps(lines: ComplexArray, turns: FloatArray) -> float:
    """`lines` are (row, channel, step). `turns` are 2 where the next row turns to +x, and -2 to -x."""
    n_steps = lines.shape[-1]
    size, reach = fft.next_fast_len(2 * n_steps), int(_WIDEST_SHARE * n_steps * _OVERSAMPLING)
    shifts = np.arange(-reach, reach + 1)
    spectra = fft.fft(lines.astype(np.complex64), size)
    crossed = fft.fftshift(spectra[:-1] * spectra[1:].conj(), axes=-1)
    shared = np.abs(fft.ifft(crossed, _OVERSAMPLING * size)[..., shifts]).sum(axis=1) * _OVERSAMPLING
    # Only the parts of two rows that overlap can match, so the match is held against their energy alone.
    summed = np.pad(power(lines).sum(axis=1).cumsum(axis=1), ((0, 0), (1, 0)))
    steps = shifts / _OVERSAMPLING
    ends = np.clip([steps, n_steps + steps], 0, n_steps)
    energy = np.array([np.diff(np.interp(ends, np.arange(n_steps + 1), row), axis=0)[0] for row in summed])
    overlap = np.sqrt(energy[:-1] * energy[1:, ::-1]) + TINY
    best, gains = [], []
    for turn in (-2, 2):
        pairs = turns == turn
        match = shared[pairs].sum(axis=0) / overlap[pairs].sum(axis=0)
        best.append(place_of_maximum(match, steps))
        each = shared[pairs] / overlap[pairs]
        gains += list(each[:, match.argmax()] - each[:, reach])
    is_clear = np.mean(gains) > max(_LEAST_GAIN, _LEAST_SIGMAS * np.std(gains) / np.sqrt(len(gains)))
    return (best[0] - best[1]) / 2 if is_clear else 0.0
