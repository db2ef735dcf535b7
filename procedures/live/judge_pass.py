"""A pass judged by its data, which also show between which frames the carriage cruised."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import fft

from drivers import Capture
from labcal import InputError, Waveform
from labcal.arrays import TINY, BoolArray, ComplexArray, FloatArray, hann, power
from labcal.dsp.spectrum import usable_bins
from procedures.bench.derived_settings import open_recorded
from procedures.bench.file import Bench
from procedures.live.checks import Check, checked, failures
from procedures.live.cruise import Cruise
from procedures.live.judge import judge_levels, unreadable

_MOST_LOST_SHARE = 0.1
_FLOOR_QUANTILE, _OVER_NOISE = 0.2, 2.0
# A step counts as motion once it changes the echoes by this share of what the usual step does.
_MOVING_SHARE = 0.15
# The echoes of a still carriage change less than this from frame to frame, and those of a moving one more.
_LEAST_CHANGE = 2e-4
# Frames are coarse, so this many more are left out at each ramp.
_RAMP_MARGIN_FRAMES = 2
_LEAST_CRUISE_SHARE, _LEAST_DURATION_SHARE = 0.5, 0.97
# A passer-by may spoil this many frames, which the fit leaves out by itself.
_MOST_DISTURBED_FRAMES = 2
# A frame's loops are only milliseconds apart, so this share of the limit between frames applies.
_WITHIN_FRAME = 0.1


@dataclass(frozen=True, slots=True)
class Motion:
    """By frame number: the frames taken at full speed, and the moment at which half the way was done."""

    cruising: range
    halfway: float


def judge_pass(
    folder: Path, waveform: Waveform, bench: Bench, cruise: Cruise
) -> tuple[list[Check], Motion | None]:
    try:
        capture = open_recorded(folder, waveform, bench)
        if failures(checks := judge_frames(capture, waveform, bench, cruise)):
            return checks, None
        # The step from an unsettled first frame would pass for motion.
        frames = sorted(set(capture.scan_frames) & set(capture.settled_frames))
        between, within = _changes(capture, frames)
    except InputError as error:
        return [unreadable(error, folder)], None
    n_disturbed = int(
        np.count_nonzero(
            100 * (within - np.median(within)) > _WITHIN_FRAME * bench.sweep.max_scene_change_percent
        )
    )
    finding = f"something moved in {n_disturbed} frames"
    checks.append(
        checked(
            "still scene", n_disturbed <= _MOST_DISTURBED_FRAMES, finding, "Keep people out of the scene."
        )
    )
    motion = _find_motion(capture.frame_numbers[frames].astype(float), between, cruise)
    finding = (
        "a steady cruise"
        if motion
        else "the echoes do not show the carriage at rest, then cruising, then at rest"
    )
    checks.append(
        checked(
            "motion",
            bool(motion),
            finding,
            "Check the motor's power and acceleration, or use sweep.mode: stops.",
            device=True,
        )
    )
    return checks, motion


def judge_frames(capture: Capture, waveform: Waveform, bench: Bench, cruise: Cruise) -> list[Check]:
    """Whether enough of them arrived, and at a sound level."""
    frames = capture.scan_frames
    enough = len(frames) >= (1 - _MOST_LOST_SHARE) * cruise.n_frames - 2
    finding = f"{len(frames)} of {cruise.n_frames} usable"
    cure = "Lengthen chirp.frame_period_ms, or use sweep.mode: stops."
    checks = [checked("frames", enough, finding, cure, device=True)]
    if enough:
        checks += judge_levels(capture.average(frames[1:2]), waveform, bench)
    return checks


def _changes(capture: Capture, frames: list[int]) -> tuple[FloatArray, FloatArray]:
    """The share of the echo that changes from each frame to the next, and from its first loop to its last."""
    chirp = capture.config.waveform.chirp
    window = hann(chirp.n_samples).astype(np.float32)
    bins = usable_bins(chirp)
    between, within, before = list[float](), list[float](), None
    for frame in frames:
        loops = capture.frame(frame)[:, list(capture.config.waveform.tx_order[:3])]
        first, last = fft.fft(loops[[0, -1]] * window).reshape(2, -1, chirp.n_samples)
        echo = 2 * _over_noise(first, bins) + TINY
        within.append(_over_noise(last - first, bins) / echo)
        between += [] if before is None else [_over_noise(first - before, bins) / echo]
        before = first
    return np.array(between), np.array(within)


def _over_noise(spectra: ComplexArray, bins: BoolArray) -> float:
    level = power(spectra).mean(axis=0)
    return float(np.maximum(level - _OVER_NOISE * np.quantile(level, _FLOOR_QUANTILE), 0)[bins].sum())


def _find_motion(numbers: FloatArray, changes: FloatArray, cruise: Cruise) -> Motion | None:
    """The move takes length / speed and one ramp's time.

    So its duration gives the ramps, whatever they are.
    """
    # An echo near boresight changes most at the ends of the pass, so the threshold is low.
    moving = np.flatnonzero(changes > max(_MOVING_SHARE * np.median(changes), _LEAST_CHANGE))
    if not len(moving) or moving[0] == 0 or moving[-1] == len(changes) - 1:
        return None
    start, end, at_speed = numbers[moving[0]], numbers[moving[-1] + 1], cruise.length_m / cruise.step_m
    # A slow ramp begins unseen, so twice what is measured is allowed for it.
    ramp = 2 * max(end - start - at_speed, 0) + _RAMP_MARGIN_FRAMES
    cruising = range(int(np.ceil(start + ramp)), int(end - ramp) + 1)
    if end - start < _LEAST_DURATION_SHARE * at_speed or len(cruising) < _LEAST_CRUISE_SHARE * at_speed:
        return None
    return Motion(cruising, (start + end) / 2)
