"""A recording on the move, made into a sweep with the positions that its own data give."""

from dataclasses import replace

import numpy as np

from labcal.arrays import FloatArray, IntArray
from labcal.model.chirp import Waveform
from labcal.model.sweep import Sweep
from labcal.odometry.find import find_track, too_fast
from labcal.odometry.speed_limit import Pace
from labcal.results.quality import Findings

# A frame this near to the last one kept is at rest, and adds nothing.
_REST_PITCHES = 0.05
_MOST_HASTY_SHARE, _MOST_LEFT_OUT_SHARE = 0.5, 0.1


def locate(frames: Sweep, numbers: IntArray, waveform: Waveform, findings: Findings) -> Sweep:
    """`frames` has a row for each frame, and any positions. `numbers` count periods, so lost ones show."""
    pace = Pace.of(frames.array, waveform)
    track = find_track(frames, pace)
    steps_m = np.gradient(track.places_m, numbers[track.frames])
    moving = _without_rests(track.places_m, _REST_PITCHES * track.ruler.pitch_m)
    if np.mean(np.abs(steps_m[moving]) > pace.top_step_m) > _MOST_HASTY_SHARE:
        raise too_fast(pace, f"it mostly went {np.median(np.abs(steps_m[moving])) * 1e3:.2g} mm a frame")
    _report(track.places_m, steps_m[moving], len(numbers), pace, findings)
    speed_m_per_s = steps_m[moving].mean() / waveform.frame_period_s if waveform.frame_period_s else 0.0
    kept = track.frames[moving]
    return replace(
        frames,
        positions_m=track.places_m[moving],
        samples=frames.samples[kept],
        names=tuple(map(frames.stop_name, kept)),
        times_s=numbers[kept] * waveform.frame_period_s if waveform.frame_period_s else None,
        is_free_hand=True,
        tx_lead_m=speed_m_per_s * waveform.tx_delays_s(frames.array.shape[0]),
    )


def _without_rests(places_m: FloatArray, least_m: float) -> IntArray:
    kept = [0]
    for frame, place_m in enumerate(places_m):
        if abs(place_m - places_m[kept[-1]]) > least_m:
            kept.append(frame)
    return np.array(kept)


def _report(places_m: FloatArray, steps_m: FloatArray, n_frames: int, pace: Pace, findings: Findings) -> None:
    length_mm, n_left_out = float(np.ptp(places_m)) * 1e3, n_frames - len(places_m)
    usual_mm, most_mm = (np.quantile(np.abs(steps_m), (0.5, 1)) * 1e3).tolist()
    findings.figures |= {
        "track_length_mm": length_mm,
        "track_step_mm": usual_mm,
        "track_left_out": n_left_out,
    }
    findings.note(
        f"The positions were found from the data: {len(steps_m)} frames over {length_mm:.1f} mm, usually "
        f"{usual_mm:.3g} mm apart and at most {most_mm:.3g}. The top speed is {pace.top_speed}."
    )
    if n_left_out:
        say = findings.warn if n_left_out > _MOST_LEFT_OUT_SHARE * n_frames else findings.note
        say(
            f"{n_left_out} of {n_frames} frames could not be placed, and were left out. There the radar "
            "moved too fast, or something was in its way."
        )
