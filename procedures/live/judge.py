"""A capture judged by its data. Boards report success and record nothing, so status codes are not enough."""

from pathlib import Path

import numpy as np

from drivers import Capture
from drivers.formats.captures.base import Average
from drivers.formats.captures.cascade import CHIPS
from drivers.formats.configs.radar_config import RX_PER_CHIP
from labcal import InputError, Waveform
from labcal.diagnostics import limits
from labcal.diagnostics.artefacts import corruption, spurs_m
from labcal.dsp.spectrum import range_profile
from labcal.results.quality import Verdict
from procedures.bench.derived_settings import open_recorded, ranges_of_interest_m
from procedures.bench.file import Bench
from procedures.live.checks import Check, checked
from procedures.offline.rows import changes_since_first

_FRAMES_A_BOARD_MAY_LOSE = 2
_FRAMES_TO_SEE_MOTION = 3
# A chip is dead if its power over this many times the floor is no more than this share of the usual.
_OVER_FLOOR, _DEAD_SHARE = 3, 1e-3
_VISIBLE_ECHO_DB, _CLEAR_ECHO_DB = 3, 12


def judge_capture(folder: Path, waveform: Waveform, bench: Bench) -> tuple[list[Check], Average | None]:
    """The checks, and the capture's mean chirps if it can be read at all."""
    try:
        if not any(folder.iterdir()):
            raise InputError("The board recorded nothing. After a bad boot only a power cycle helps.")
        capture = open_recorded(folder, waveform, bench)
        average = capture.average()
    except InputError as error:
        return [unreadable(error, folder)], None
    needed = max(waveform.n_frames - _FRAMES_A_BOARD_MAY_LOSE, min(waveform.n_frames, _FRAMES_TO_SEE_MOTION))
    n_whole = capture.n_frames - len(capture.damaged_frames)
    frames = f"{n_whole} of {waveform.n_frames} recorded"
    has_frames = checked("frames", n_whole >= needed, frames, "Lengthen chirp.frame_period_ms.", device=True)
    return [has_frames, *judge_levels(average, waveform, bench), _scene_still(capture, bench)], average


def unreadable(error: InputError, folder: Path) -> Check:
    return Check("frames", "fail", "unusable", str(error).replace(str(folder), "the capture"), True)


def judge_levels(average: Average, waveform: Waveform, bench: Bench) -> list[Check]:
    clipped = f"{average.clipped_fraction:.3%} of samples at full scale"
    cause, false_m = corruption(average.samples), spurs_m(average.samples, waveform.chirp)
    artefact = cause or next((f"a spur at {one_m:.2f} m" for one_m in false_m), None)
    return [
        checked(
            "samples",
            not artefact,
            artefact or "no corrupt words and no spurs",
            "Check the data cable, and power-cycle the board.",
            device=True,
        ),
        _chips_alive(average, waveform),
        checked(
            "clipping",
            average.clipped_fraction <= limits.CLIPPED_FRACTION,
            clipped,
            "Lower chirp.rx_gain_db.",
        ),
        _echo_visible(average, waveform, bench),
    ]


def _chips_alive(average: Average, waveform: Waveform) -> Check:
    """A live chip shows at least its own leakage, on its receivers and from its transmitters."""
    dead, chips = [], CHIPS if average.samples.shape[1] > RX_PER_CHIP else ("the chip's",)
    for side, axis in (("TX", 0), ("RX", 1)):
        profiles = [
            range_profile(group, waveform.chirp) for group in np.split(average.samples, len(chips), axis)
        ]
        echo = np.array(
            [np.maximum(profile.power - _OVER_FLOOR * profile.floor, 0).sum() for profile in profiles]
        )
        dead += [
            f"{chip} {side}"
            for chip, own in zip(chips, echo, strict=True)
            if own <= _DEAD_SHARE * np.median(echo)
        ]
    finding = f"no signal on {', '.join(dead)}" if dead else f"{len(chips)} of {len(chips)} alive"
    return checked(
        "chips", not dead, finding, "Power-cycle the board, and check that it is seated.", device=True
    )


def _echo_visible(average: Average, waveform: Waveform, bench: Bench) -> Check:
    nearest_m, farthest_m = ranges_of_interest_m(bench)
    profile = range_profile(average.samples, waveform.chirp)
    range_m, level = profile.peaks(nearest_m, above_floor_db=_VISIBLE_ECHO_DB)
    if not (within := range_m < farthest_m).any():
        finding = f"none between {nearest_m:.1f} and {min(farthest_m, waveform.chirp.max_range_m):.1f} m"
        verdict: Verdict = "warn" if bench.calibration.method == "none" else "fail"
        return Check(
            "echo", verdict, finding, "Put the target in front of the radar, or correct calibration.range_m."
        )
    over_db = profile.over_floor_db(level[within][0])
    finding = f"{over_db:.0f} dB over the noise at {range_m[within][0]:.2f} m"
    return checked(
        "echo", over_db >= _CLEAR_ECHO_DB, finding, "Use a larger target, or more chirp.loops.", "warn"
    )


def _scene_still(capture: Capture, bench: Bench) -> Check:
    frames = capture.settled_frames
    if len(frames) < 2:
        return Check("still scene", "warn", "not checked", f"Record {_FRAMES_TO_SEE_MOTION} frames or more.")
    # A steady walker can be back in phase by the last frame, but then is not by the second.
    changes = changes_since_first(capture, [*frames[:2], frames[-1]], ranges_of_interest_m(bench))
    if not changes:
        return Check(
            "still scene", "warn", "not checked", "The echoes are too weak in one frame: record more loops."
        )
    percent = 100 * max(change.scene_fraction for change in changes)
    finding = f"{percent:.1f} % of the echo changed between frames"
    cure = "Keep people out of the scene, or lengthen sweep.settle_s."
    return checked("still scene", percent <= bench.sweep.max_scene_change_percent, finding, cure)
