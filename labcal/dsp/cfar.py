"""Which cells of a range-Doppler map hold more than noise."""

from dataclasses import dataclass

import numpy as np

from labcal.arrays import TINY, BoolArray, ComplexArray, FloatArray, power
from labcal.dsp.spectrum import HANN_BIN_CORRELATION
from labcal.errors import InputError

FALSE_ALARM_RATE = 1e-7
_TRAINING_BINS, _LOOPS_TO_TRAIN_ON = 41, 16
# In the far tail, a median of so many cells is worth a mean of this share of them.
_MEDIAN_EFFICIENCY = 0.6
# Many channels would allow less, but their noise is partly shared, and no real floor is that flat.
_LEAST_MARGIN = 2.0
_DYNAMIC_RANGE, _CELLS_SAMPLED = 1e-6, 512


@dataclass(frozen=True, eq=False)
class Cfar:
    """Maps over (velocity, range). A cell is `found` if it is a peak of over `margin` times its `noise`."""

    level: FloatArray
    noise: FloatArray
    found: BoolArray
    margin: float


def cfar(cells: ComplexArray, false_alarm_rate: float = FALSE_ALARM_RATE) -> Cfar:
    """Ordered-statistic CFAR on C-ordered (tx, rx, velocity, range) cells, summed over channels.

    The noise is the median of the cells around, so targets hardly move it. At most `false_alarm_rate` of the
    cells of pure noise are found.
    """
    from scipy import ndimage

    if not 0 < false_alarm_rate <= 0.01:
        raise InputError(
            f"The false-alarm rate is per cell, above 0 and up to 0.01, not {false_alarm_rate:g}."
        )
    by_channel = cells.reshape(-1, cells[0, 0].size)
    parts = by_channel.view(cells.real.dtype)
    level = np.einsum("cn,cn->n", parts, parts).reshape(*cells.shape[2:], 2).sum(axis=2, dtype=float)
    n_training = min(_TRAINING_BINS, level.shape[1] // 2 * 2 - 1)
    # As one long row, for which the filter is far quicker.
    reach = n_training // 2
    wrapped = np.pad(level, ((0, 0), (reach, reach)), mode="wrap")
    noise = ndimage.median_filter(wrapped.ravel(), n_training).reshape(wrapped.shape)[
        :, reach : reach + level.shape[1]
    ]
    if len(level) >= _LOOPS_TO_TRAIN_ON:
        noise = np.maximum(noise, np.median(level, axis=0))
    margin = max(_margin(_equal_channels(by_channel), n_training, false_alarm_rate), _LEAST_MARGIN)
    is_peak = level == ndimage.maximum_filter(level, size=3, mode="wrap")
    found = is_peak & (level > margin * noise) & (level > _DYNAMIC_RANGE * level.max())
    return Cfar(level, noise, found, margin)


def _equal_channels(by_channel: ComplexArray) -> float:
    """How many equally noisy channels would sum as unevenly as these. Correcting gains makes them unequal."""
    sampled = np.sort(power(by_channel[:, :: -(-by_channel.shape[1] // _CELLS_SAMPLED) | 1]))
    noise = sampled[:, sampled.shape[1] // 2].astype(float)
    # The first count matches the sum's variance, the second its farthest tail. Thresholds lie between.
    counts = noise.sum() ** 2 / max(np.sum(noise**2), TINY), noise.sum() / max(noise.max(), TINY)
    return max(float(np.mean(counts)), 1.0)


def _margin(n_channels: float, n_training: int, false_alarm_rate: float) -> float:
    """A cell's noise is gamma-distributed and so, nearly, is its estimate. Their ratio is Fisher's F."""
    from scipy import special

    n_trained = n_channels * n_training * _MEDIAN_EFFICIENCY / HANN_BIN_CORRELATION
    share = special.betaincinv(n_trained, n_channels, false_alarm_rate)
    return float((1 / share - 1) * n_trained / special.gammainccinv(n_channels, 0.5))
