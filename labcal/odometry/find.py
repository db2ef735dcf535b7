"""Each frame's place along the line, or why there is none."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from labcal.arrays import BoolArray, FloatArray, IntArray, at_most
from labcal.model.sweep import Sweep
from labcal.odometry.bundle_adjustment import settle
from labcal.odometry.frame_matching import Stretch, follow
from labcal.odometry.ruler import Ruler, Spectra, UnusableMotion
from labcal.odometry.scale_drift import evened_out
from labcal.odometry.speed_limit import Pace, top_step_m
from labcal.odometry.turning import measure_turn

_LEAST_BINS, _FRAMES_FOR_FLOOR = 8, 8
# Real: channels that are two pitches apart are 0.05 alike, and those that meet are 0.5 to 0.9 alike.
_LEAST_COHERENCE, _OVER_FLOOR, _HIGHEST_FLOOR = 0.2, 0.25, 0.4
# Among some hundred trials, chance gives a coherence of this many times its mean.
_CHANCE_PEAK = 5.0
# Simulated: over 95 % of the links match in a sideways motion, and up to 72 % in a forward one.
_LEAST_MATCHING_SHARE, _LEAST_MATCHING_SHARE_IF_SHORT = 0.6, 0.85
_LEAST_PLACED_SHARE, _LEAST_PLACES, _FRAMES_OF_A_PART = 0.8, 12, 3
_RESTING_SHARE, _SPIKE_PITCHES = 0.9, 1.5
_MOST_TURN_RAD = math.radians(3)
_SLIDE = "Slide it sideways, along its row of antennas, against a straight edge."
_WRONG_WAY = (
    "The radar was moving the wrong way, or the scene moved: the echoes change, but no antenna passes where "
    f"another has been. {_SLIDE}"
)


@dataclass(frozen=True, eq=False)
class Track:
    """The frames that could be placed, in time order, and their places along the board's x."""

    frames: IntArray
    places_m: FloatArray
    ruler: Ruler


def find_track(sweep: Sweep, pace: Pace) -> Track:
    """The sweep's own positions are ignored. Raises `UnusableMotion`, which says what to do otherwise."""
    live = live_channels(sweep)
    ruler, everywhere = Ruler.of(sweep.array, live), Spectra.of(sweep.samples, sweep.chirp)
    least_coherence = _least_coherence(everywhere, ruler)
    stretches = follow(everywhere.values, ruler, least_coherence)
    stretch = max(stretches, key=lambda one: (np.ptp(one.along_m), len(one.places_m)))
    spectra = everywhere.of_frames(stretch.frames)
    is_short = np.ptp(stretch.along_m) < pace.least_length_m
    # A jerk between two long rests leaves most frames placed, but in two parts.
    n_parts = sum(len(one.places_m) >= _FRAMES_OF_A_PART for one in stretches)
    is_broken = n_parts > 1 or len(stretch.places_m) < _LEAST_PLACED_SHARE * len(sweep.samples)
    if is_broken and (is_short or len(stretch.landmarks) < _LEAST_PLACES):
        if _frames_overlap(everywhere, ruler, least_coherence):
            raise UnusableMotion(_WRONG_WAY)
        raise too_fast(
            pace, "one frame does not overlap the next (or it did not go sideways, or the scene moved)"
        )
    _require_straight(stretch, spectra, sweep, live)
    least_share = _LEAST_MATCHING_SHARE_IF_SHORT if is_short else _LEAST_MATCHING_SHARE
    if stretch.matching_share(ruler, least_coherence) < least_share:
        raise UnusableMotion(_WRONG_WAY)
    if is_short:
        raise UnusableMotion(
            f"The motion is too short: the radar went {np.ptp(stretch.along_m) * 1e3:.0f} mm sideways. "
            f"Move it {pace.least_length_m * 1e3:.0f} mm at the very least, and better 100 to 300."
        )
    places_m = settle(stretch, ruler)
    # Nothing darts out and back within one frame, so such a frame was laid on a side peak.
    kept = np.flatnonzero(np.abs(places_m - running_median(places_m)) < _SPIKE_PITCHES * ruler.pitch_m)
    places_m = places_m[kept]
    if ruler.is_short:
        places_m = evened_out(places_m, spectra.of_frames(kept), sweep.chirp.wavelength_m)
    return Track(stretch.frames[kept], places_m - places_m[0], ruler)


def running_median(values: FloatArray) -> FloatArray:
    """Of three. It removes a lone stray value, and keeps a step or a slope."""
    return np.asarray(np.median(sliding_window_view(np.pad(values, 1, "edge"), 3), axis=1))


def live_channels(sweep: Sweep) -> BoolArray:
    return np.asarray(sweep.samples[len(sweep.samples) // 2].any(axis=-1).ravel())


def too_fast(pace: Pace, finding: str) -> UnusableMotion:
    return UnusableMotion(
        f"The radar moved too fast: {finding}. Stay under {pace.top_speed}, or record with a shorter frame "
        "period and fewer loops."
    )


def _least_coherence(spectra: Spectra, ruler: Ruler) -> float:
    """What a match must reach: well over the coherence of one frame's channels that stand apart."""
    floor = 1.0
    if len(spectra.range_m) >= _LEAST_BINS:
        own = [ruler.coherence(frame[None], frame)[0] for frame in at_most(_FRAMES_FOR_FLOOR, spectra.values)]
        floor = float(np.mean(np.array(own)[:, ruler.lags_m > 1.5 * ruler.pitch_m]))
    if floor > _HIGHEST_FLOOR:
        raise UnusableMotion(
            "The scene has too few echoes to tell the positions by. Face a furnished room, with objects to "
            "the left and right at different ranges; or give the positions."
        )
    return max(_LEAST_COHERENCE, min(_CHANCE_PEAK * floor, floor + _OVER_FLOOR))


def _frames_overlap(spectra: Spectra, ruler: Ruler, least_coherence: float) -> bool:
    """Whether most frames on the move still match the one before, so that speed is not the trouble."""
    coherence = np.array([ruler.coherence(one[None], later)[0] for one, later in pairwise(spectra.values)])
    in_place = coherence[:, len(ruler.lags_m) // 2]
    is_moving = in_place <= max(_RESTING_SHARE * in_place.max(), in_place.min())
    slow_enough = np.abs(ruler.lags_m) <= top_step_m(ruler)
    return bool(np.median(coherence[is_moving][:, slow_enough].max(axis=1)) > least_coherence)


def _require_straight(stretch: Stretch, spectra: Spectra, sweep: Sweep, live: BoolArray) -> None:
    turn = measure_turn(stretch.along_m, spectra, sweep.array, live, sweep.chirp.wavelength_m)
    if turn.angle_rad > _MOST_TURN_RAD + turn.doubt_rad:
        raise UnusableMotion(
            f"The radar was turning, by about {math.degrees(turn.angle_rad):.0f} degrees. {_SLIDE}"
        )
