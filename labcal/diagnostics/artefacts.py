"""What is in samples, and is no echo: corrupt words, and spurs."""

import numpy as np

from labcal.arrays import TINY, ComplexArray, FloatArray, place_of_maximum
from labcal.diagnostics.echoes import spur_warning
from labcal.dsp.spectrum import LEAKAGE_RANGE_M, range_profile
from labcal.model.chirp import Chirp
from labcal.results.quality import Findings

# A receiver gives I and Q, and even and odd samples, the same power. Real corrupt data: 25 times apart.
_UNEVEN_POWER = 12.0
# Bytes that are not samples fill all 16 bits evenly, and have no spectrum to speak of.
_RANDOM_RMS, _RANDOM_PEAK_OVER_MEDIAN = 8000.0, 4.0
_STRONG_SHARE = 0.01
# A word jumps if it is this many times its chirp's median size: 6.7 sigma of noise, or 7 times a tone.
_JUMP_OVER_MEDIAN, _LEAST_JUMP_COUNTS = 10.0, 500.0
_QUARTILE_OVER_MEDIAN = 1.7  # Of the sizes of Gaussian noise.
# Real: sound captures have no such words, and those over a bad cable 2 to 9 %.
_JUMPING_SHARE, _LEAST_JUMPING_WORDS = 1e-3, 5
# The edge of a burst can pass for a lone jump, but few of its words do.
_ALONE_SHARE = 0.1
# Leakage flickers by less than this share of its power.
_MOVING_SHARE, _MOVING_OVER_FLOOR_DB, _LOOPS_LOOKED_AT = 0.003, 15.0, 32


def corruption(chirps: ComplexArray) -> str | None:
    """Why these (..., rx, sample) data cannot be what an ADC gave, if they cannot."""
    if (share := _bit_error_share(chirps)) > _JUMPING_SHARE:
        return f"At least {100 * share:.2g} % of the words have bit errors: they jump far from the others"
    rows = chirps.reshape(-1, chirps.shape[-1])[:, : chirps.shape[-1] // 2 * 2]
    rows = rows - rows.mean(axis=1, keepdims=True)
    by_parity = np.array([np.mean(np.abs(rows[:, first::2]) ** 2) for first in (0, 1)])
    by_part = np.array([rows.real.var(), rows.imag.var()])
    for name, powers in (
        ("Even and odd samples", by_parity),
        ("I and Q", by_part if by_part[1] else by_parity),
    ):
        if (ratio := powers.max() / max(powers.min(), TINY)) > _UNEVEN_POWER:
            return f"{name} differ {ratio:.0f} times in power, which no receiver gives"
    level = np.mean(np.abs(np.fft.fft(rows)) ** 2, axis=0)
    if np.sqrt(by_part[0]) > _RANDOM_RMS and level.max() < _RANDOM_PEAK_OVER_MEDIAN * np.median(level):
        return "The words are as good as random, with no leakage and no echo"
    return None


def _bit_error_share(chirps: ComplexArray) -> float:
    """Strong echoes hide the jumps, so the change from one loop to the next is looked at too."""
    share = _jumping_share(chirps)
    if chirps.ndim == 4 and len(chirps) > 1:
        return max(share, _jumping_share(chirps[1] - chirps[0]) / 2)
    return share


def _jumping_share(chirps: ComplexArray) -> float:
    """The share of words that jump alone.

    What comes through the antennas does not: interference reaches every receiver at once, and a ramp's
    transient comes at the same sample of every chirp.
    """
    chirps = chirps.reshape(-1, *chirps.shape[-2:])
    words = np.stack([chirps.real, chirps.imag])
    sizes = np.abs(words - np.median(words, axis=-1, keepdims=True))
    # Not the plain median: a tone at a third of the sample rate can have two of its three values alike.
    usual = np.quantile(sizes, 0.75, axis=-1, keepdims=True) / _QUARTILE_OVER_MEDIAN
    jumps = sizes > np.maximum(_JUMP_OVER_MEDIAN * usual, _LEAST_JUMP_COUNTS)
    if not jumps.any():
        return 0.0
    is_raised = (sizes > _JUMP_OVER_MEDIAN / 2 * usual).any(axis=0)
    n_live = np.count_nonzero(usual.any(axis=(0, 1, 3)))
    is_in_all_receivers = is_raised.sum(axis=1, keepdims=True) > max(n_live / 2, 1)
    is_in_all_chirps = is_raised.mean(axis=0, keepdims=True) > 1 / 2
    is_beside_another = np.roll(is_raised, 1, axis=-1) | np.roll(is_raised, -1, axis=-1)
    n_alone = np.count_nonzero(jumps & ~(is_in_all_receivers | is_in_all_chirps | is_beside_another))
    if n_alone < max(_LEAST_JUMPING_WORDS, _ALONE_SHARE * np.count_nonzero(jumps)):
        return 0.0
    return float(np.count_nonzero(jumps & ~is_in_all_chirps) / (2 * np.count_nonzero(chirps)))


def spurs_m(samples: ComplexArray, chirp: Chirp) -> FloatArray:
    """The ranges at which strong spurs would pass for echoes in these raw data, strongest first."""
    profile = range_profile(samples, chirp)
    range_m, level = profile.peaks(above_floor_db=10)
    strong_m = range_m[level > _STRONG_SHARE * level.max(initial=0)]
    return np.array([one_m for one_m in strong_m if profile.is_spur(one_m)])


def near_motion_m(frame: ComplexArray, chirp: Chirp, bias_m: float) -> float | None:
    """The range of a strong echo that moves among the leakage, which itself stands still."""
    loops = frame.reshape(len(frame), -1, chirp.n_samples)[:_LOOPS_LOOKED_AT]
    still = loops.mean(axis=0)
    moving, leakage = range_profile(loops - still, chirp), range_profile(still, chirp)
    peak = int(np.argmax(moving.power * (moving.range_m - bias_m <= LEAKAGE_RANGE_M)))
    level = moving.power[peak]
    is_strong = (
        level > _MOVING_SHARE * leakage.power[peak] and moving.over_floor_db(level) > _MOVING_OVER_FLOOR_DB
    )
    is_echo = is_strong and peak > 1 and level > moving.power[peak + 1]
    return (
        float(place_of_maximum(moving.power[: peak + 2], moving.range_m[: peak + 2]) - bias_m)
        if is_echo
        else None
    )


def judge_spurs(samples: ComplexArray, chirp: Chirp, findings: Findings) -> None:
    """For raw samples only: an I/Q correction takes a spur's mirror for an image, and hides it."""
    if not len(false_m := spurs_m(samples, chirp)):
        return
    strongest_m = range_profile(samples, chirp).peaks()[0][0]
    if abs(false_m[0] - strongest_m) < chirp.range_resolution_m:
        findings.fail(spur_warning(false_m[0]))
    else:
        findings.warn(spur_warning(false_m[0]))
