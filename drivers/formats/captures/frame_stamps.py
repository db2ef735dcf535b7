"""Frame numbers from time stamps, which a busy capture board may write late but never early."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from labcal.arrays import BoolArray, FloatArray, IntArray

_STAMPS_FOR_GRID, _NEIGHBOURS = 20, 9
_MOST_OFF_GRID_PERIODS = 0.25


class Numbering(NamedTuple):
    """The number of a frame whose stamp `is_late` is only the latest that it can have."""

    numbers: IntArray
    is_late: BoolArray


def number_frames(elapsed_periods: FloatArray) -> Numbering:
    """The last stamp is written as the recording ends, so it says nothing of the others."""
    # Not from the first stamp alone, which may itself be the late one.
    grid = np.angle(np.exp(2j * np.pi * elapsed_periods[:-1][:_STAMPS_FOR_GRID]).sum()) / (2 * np.pi)
    nearest = np.rint(elapsed_periods - grid).astype(int)
    # Each frame was sent at least a period before the next: n[i] = min over j >= i of nearest[j] - (j - i).
    order = np.arange(len(nearest) - 1)
    numbers = np.r_[np.minimum.accumulate((nearest[:-1] - order)[::-1])[::-1] + order, nearest[-1]]
    # The two clocks drift apart, so a stamp is held against its neighbours.
    off_grid = elapsed_periods - grid - nearest
    strays = np.abs(off_grid - median_filter(off_grid, _NEIGHBOURS, mode="mirror")) > _MOST_OFF_GRID_PERIODS
    return Numbering(numbers - numbers[0], strays | (numbers < nearest))
