"""Taking a room out of a reflector's capture, by a capture of the room alone."""

import numpy as np
from scipy import ndimage

from labcal.arrays import TINY, ComplexArray, decibels, power
from labcal.dsp.spectrum import range_fft, usable_bins
from labcal.model.chirp import Chirp
from labcal.results.quality import Findings

# Where a range has this many times the background's power, the reflector stands. Its skirts are this wide.
_NEW_ECHO, _SKIRT_BINS = 2.0, 6
_LEAST_REMOVED_DB = 3.0


def without_background(
    samples: ComplexArray, background: ComplexArray, chirp: Chirp, findings: Findings
) -> ComplexArray:
    """Both are raw, (tx, rx, sample).

    The radar may have drifted or restarted in between. So each channel's background is first scaled to match,
    on the ranges that the reflector leaves alone.
    """
    now, before = range_fft(samples), range_fft(background)
    is_new = power(now).sum(axis=(0, 1)) > _NEW_ECHO * power(before).sum(axis=(0, 1))
    room = usable_bins(chirp) & ~ndimage.binary_dilation(is_new, iterations=_SKIRT_BINS)
    now, before = now[..., room], before[..., room]
    factors = np.sum(now * before.conj(), axis=-1, keepdims=True) / (
        power(before).sum(-1, keepdims=True) + TINY
    )
    removed_db = float(decibels(power(now).sum() / (power(now - factors * before).sum() + TINY)))
    if removed_db < _LEAST_REMOVED_DB:
        findings.warn(
            "The background takes next to nothing out. Record it from the same place and with the same "
            "settings, with only the reflector taken away."
        )
    else:
        findings.note(f"The background took {removed_db:.0f} dB off the rest of the room.")
    findings.figures["background_removed_db"] = removed_db
    return np.asarray(samples - factors * background, np.complex64)
