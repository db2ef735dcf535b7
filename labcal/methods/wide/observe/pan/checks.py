"""Whether a pan kept the reflector in sight, at a pace that its frames can follow."""

import math

import numpy as np

from labcal.arrays import BoolArray, FloatArray, decibels, rms
from labcal.diagnostics import limits
from labcal.methods.wide.observe.pan.reading import Looks
from labcal.methods.wide.observe.pan.recording import Pan
from labcal.methods.wide.observe.pan.track import ReflectorTrack
from labcal.model.chirp import Waveform
from labcal.results.quality import Findings

# The reflector's echo fades by at most this, in dB per sine squared across and up, and by a margin.
# Real: the cascade's is 12 dB down at 60 degrees.
_FADING_DB, _MARGIN_DB, _STRONGEST_SHARE = np.array([22.0, 150.0]), 9.0, 0.05
_MOST_NOISE = 0.25
# Beyond this sine, antennas hardly see: a reflector there is not lost, only of no use.
_USEFUL_SINE = 0.9
# From frame to frame, patterns stay alike over this angle. Within a loop, a straight line follows a phase
# that turns by this, for an antenna this far from the pivot.
_MOST_STEP_DEG, _MOST_TURN_RAD, _LEVER_M = 5.0, 0.25, 0.1
_BRISK_SHARE = 0.75
_LEAST_LOOKS, _LEAST_SPAN_DEG = 3, 15.0
_RESTING_LOOKS, _RESTING_SINE = 3, 0.015
NEVER_SEEN = "No frame shows one reflector alone. Face a larger one, with less furniture at its range."


def top_speed_deg_per_s(waveform: Waveform) -> float:
    return min(_MOST_STEP_DEG / waveform.frame_period_s, math.degrees(_MOST_TURN_RAD / _turn_rad(waveform)))


def _turn_rad(waveform: Waveform) -> float:
    """The phase of an antenna's path over one loop, at one radian a second."""
    return 2 * waveform.chirp.wavenumber_rad_per_m * _LEVER_M * waveform.loop_period_s


def sees_reflector(track: ReflectorTrack, looks: Looks, findings: Findings) -> BoolArray:
    """A look that has lost it finds furniture or noise, which is far weaker."""
    level_db = decibels(looks.level / np.quantile(looks.level, 1 - _STRONGEST_SHARE))
    is_seen = (level_db > -_MARGIN_DB - track.sines**2 @ _FADING_DB) & (looks.noise < _MOST_NOISE)
    percent = 100 * np.mean(~is_seen & (np.abs(track.sines[:, 0]) < _USEFUL_SINE))
    reason = (
        f"The pan loses the reflector in {percent:.0f} % of its frames. Turn no farther than 65 degrees to "
        "each side and 15 up or down, keep out of its way, and leave the tripod where it stands."
    )
    findings.grade("pan_lost_percent", percent, limits.PAN_LOST_PERCENT, reason)
    return np.asarray(is_seen)


def judge_span(sines: FloatArray, findings: Findings) -> None:
    if len(sines) < _LEAST_LOOKS or np.ptp(np.degrees(np.arcsin(sines[:, 0]))) < _LEAST_SPAN_DEG:
        findings.fail(
            f"The board hardly turned: the reflector must be seen in {_LEAST_LOOKS} directions or more, over "
            f"{_LEAST_SPAN_DEG:g} degrees of azimuth. Pan from far left to far right while recording."
        )


def judge_pace(pan: Pan, track: ReflectorTrack, findings: Findings) -> None:
    steps_rad = np.linalg.norm(np.diff(track.directions, axis=0), axis=1)
    is_next = (np.diff(track.looks) == 1) & (np.diff(track.runs) == 0)
    speeds = steps_rad[is_next] / np.diff(pan.times_s[track.looks])[is_next]
    speed_rad_per_s = float(np.quantile(speeds, _BRISK_SHARE)) if len(speeds) else 0.0
    speed_deg_per_s, top_deg_per_s = math.degrees(speed_rad_per_s), top_speed_deg_per_s(pan.waveform)
    reason = (
        f"The pan is too fast: {speed_deg_per_s:.0f} degrees a second, where these frames allow "
        f"{top_deg_per_s:.0f}. Turn more slowly."
    )
    findings.grade("pan_speed_over_limit", speed_deg_per_s / top_deg_per_s, limits.PAN_SPEED, reason)
    if pan.waveform.n_loops == 1 and len(pan.waveform.tx_order) > 1:
        # The transmitters' turns are spread evenly over the loop, and half of the lever is typical.
        cost_deg = math.degrees(speed_rad_per_s * _turn_rad(pan.waveform) / 2 / math.sqrt(12))
        findings.note(
            "With one loop a frame, the board's motion from one transmitter to the next stays in. At this "
            f"pace that costs each frame about {cost_deg:.1f} degrees, which the stated error takes in. "
            "Record two loops or more."
        )


def judge_rest(track: ReflectorTrack, findings: Findings) -> None:
    if track.looks[0] or np.ptp(track.sines[:_RESTING_LOOKS, 0]) > _RESTING_SINE:
        findings.warn(
            "The board was not at rest in the first frames, so straight ahead is in doubt, and with it all "
            "directions. Face the reflector and wait a second before turning, or give --cal."
        )


def judge_angles(stated: FloatArray, track: ReflectorTrack, findings: Findings) -> None:
    misfit_deg = math.degrees(rms(np.linalg.norm(track.sines - stated, axis=1)))
    reason = (
        f"The angles in positions.csv are {misfit_deg:.1f} degrees off those that the array sees. Check "
        "their unit and order, and the board."
    )
    findings.grade("turntable_misfit_deg", misfit_deg, limits.TURNTABLE_MISFIT_DEG, reason)
