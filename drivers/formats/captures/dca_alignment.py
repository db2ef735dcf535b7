"""Whether a DCA1000's stream is cut into chirps where they begin. Missing bytes move all that follow."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from drivers.formats.captures.dca_words import decode_chirps, is_side_by_side
from drivers.formats.configs.radar_config import Layout
from labcal.arrays import TINY, IntArray, power

# A sample is predicted from this many beside it, by weights that are fitted on so many.
_ORDER, _FITTED_SAMPLES, _RIDGE = 8, 2048, 1e-6
# A jump is this many times as surprising as the usual sample, and so many standard errors on top.
_LEAST_JUMP, _JUMP_SIGMAS = 1.3, 10.0
# A row's own start is smooth if its surprise is below this power of the jump's, and below this number.
_SMOOTH_EXPONENT, _MOST_SMOOTH = 0.35, 4.0
_LEAST_ROWS = 6


def jump_in(words: IntArray, layout: Layout, n_samples: int) -> int | None:
    """The sample at which every row of these chirps jumps, while it runs smoothly on into the next row.

    Within a chirp, a sample follows from its neighbours by linear prediction. Across two it does not.
    """
    chirps = decode_chirps(words, layout, n_samples)
    rows = (chirps.swapaxes(0, 1) if is_side_by_side(layout) else chirps).reshape(-1, n_samples)
    rows = rows[rows.any(axis=1)]
    if len(rows) < _LEAST_ROWS:
        return None
    stream = rows.ravel()
    windows = sliding_window_view(stream[:_FITTED_SAMPLES].astype(complex), _ORDER + 1)
    gram = windows.conj().T @ windows
    weights = np.linalg.inv(gram + _RIDGE * gram[0, 0] * np.eye(_ORDER + 1))[-1].astype(np.complex64)
    # At each sample: how badly those before predict it, and how badly it and those after predict the last.
    shifted = sliding_window_view(np.pad(stream, _ORDER), len(stream))
    forward = power(weights.conj() @ shifted[: _ORDER + 1].copy())
    backward = power(weights[::-1].copy() @ shifted[_ORDER - 1 : -1].copy())
    surprise = np.sort(np.minimum(forward, backward).reshape(rows.shape).T)[:, len(rows) // 2]
    surprise = surprise / max(float(np.median(surprise)), TINY)
    jump = int(surprise.argmax())
    is_clear = surprise[jump] > _LEAST_JUMP + _JUMP_SIGMAS / np.sqrt(len(rows))
    is_start_smooth = surprise[0] < min(surprise[jump] ** _SMOOTH_EXPONENT, _MOST_SMOOTH)
    return jump if is_clear and is_start_smooth else None
