"""Fine places, from all links at once.

Frames i and j are as alike at the lag d as  a_d s(p_j - p_i - d).  The peak's shape s is even, and belongs to
the room. Its height a_d is free for each lag, because double bounces and unlike antennas lower the longer
lags more, which would otherwise shrink the scale.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from labcal.arrays import TINY, FloatArray, IntArray
from labcal.odometry.frame_matching import Stretch
from labcal.odometry.ruler import Ruler

# The peak is a sum of bells of these widths, and is used this far out. Both are in pitches.
_WIDTHS, _PEAK_REACH = np.array([0.4, 0.7, 1.2, np.inf]), 2.0
_MOST_ROUNDS, _SETTLED_PITCHES, _DAMPING = 25, 2e-3, 1e-3
_LONGEST_MOVE_PITCHES = 0.3
_OUTLIER_MEDIANS = 4.0


def settle(stretch: Stretch, ruler: Ruler) -> FloatArray:
    """Gauss-Newton on the places, the heights and the shape together. Lengths here are in pitches."""
    frames, places = stretch.frames, stretch.along_m / ruler.pitch_m
    earlier, later = np.searchsorted(frames, [link[:2] for link in stretch.links]).T
    coherence, lags = np.array([link[2] for link in stretch.links]), ruler.lags_m / ruler.pitch_m
    middle = len(lags) // 2
    heights, shape = np.ones(middle + 1), None
    for _ in range(_MOST_ROUNDS):
        offsets = (places[later] - places[earlier])[:, None] - lags
        link, lag = np.nonzero(np.abs(offsets) < _PEAK_REACH)
        offset, seen, kind = offsets[link, lag], coherence[link, lag], np.abs(lag - middle)
        bells = np.exp(-((offset[:, None] / _WIDTHS) ** 2) / 2)
        if shape is None:
            shape = np.linalg.lstsq(bells, seen)[0]
        peak, slope = bells @ shape, -offset * (bells @ (shape / _WIDTHS**2))
        left = seen - heights[kind] * peak
        weight = np.cos(np.pi / 2 * offset / _PEAK_REACH)
        weight /= np.hypot(1, left / (_OUTLIER_MEDIANS * np.median(np.abs(left)) + TINY))
        by_place = heights[kind] * slope
        design = sparse.hstack(
            [
                _columns(by_place, later[link], len(places)) - _columns(by_place, earlier[link], len(places)),
                _columns(peak, kind, len(heights)),
                heights[kind, None] * bells,
            ]
        )
        design = sparse.diags_array(weight) @ design.tocsr()
        normal = design.T @ design + _DAMPING * sparse.eye_array(design.shape[1])
        step = spsolve(normal.tocsc(), design.T @ (weight * left))
        step /= max(1, np.abs(step[later] - step[earlier]).max() / _LONGEST_MOVE_PITCHES)
        moves, rises, reshaping = np.split(step, [len(places), len(places) + len(heights)])
        places, heights, shape = places + moves, heights + rises, shape + reshaping
        if np.abs(moves - moves.mean()).max() < _SETTLED_PITCHES:
            break
    return np.asarray(places * ruler.pitch_m)


def _columns(values: FloatArray, columns: IntArray, n_columns: int) -> sparse.csr_array:
    """One value in each row."""
    return sparse.csr_array((values, (np.arange(len(values)), columns)), (len(values), n_columns))
