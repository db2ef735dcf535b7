"""How long a sweep will take."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drivers.radar.chip import SPARE_FRAMES
from procedures.bench.derived_settings import frame_bytes, is_cascade, is_moving
from procedures.bench.file import Bench, external_of
from procedures.live.cruise import cruise_of


class CopyRate(NamedTuple):
    """How captures come off the radar's own disk. `setup_s` is spent on each, whatever its size."""

    bytes_per_s: float
    setup_s: float = 0.0


# Arming, triggering, stopping and the customary waits, as timed on real boards.
_TYPICAL_RECORDING_S = 6.0
# The one figure published for a real capture board, whose link ran at 100 Mbit/s.
_TYPICAL_COPY = CopyRate(6.4e6)


def typical_duration_s(bench: Bench, positions_m: Sequence[float]) -> float:
    """With no device to time."""
    copy = _TYPICAL_COPY if is_cascade(bench) else None
    return predict_duration_s(bench, positions_m, _TYPICAL_RECORDING_S, None, copy)


def predict_duration_s(
    bench: Bench,
    positions_m: Sequence[float],
    recording_s: float,
    speed_m_per_s: float | None,
    copy: CopyRate | None,
) -> float:
    """From mid-travel until the last capture is on this PC. A copy goes on while the carriage moves."""

    def copying_s(n_frames: int) -> float:
        return copy.setup_s + n_frames * frame_bytes(bench) / copy.bytes_per_s if copy else 0.0

    span_m, standing_s = float(np.ptp(positions_m)), bench.sweep.settle_s + recording_s
    usual_m_per_s = speed_m_per_s or bench.rail.speed_mm_per_s / 1e3
    if is_moving(bench):
        cruise, half_way_s = cruise_of(bench, span_m, speed_m_per_s), span_m / 2 / usual_m_per_s
        cruising_s = cruise.n_frames * cruise.frame_period_s
        if external_of(bench):
            return recording_s + cruising_s + copying_s(cruise.n_frames)
        return half_way_s + standing_s + cruising_s + max(half_way_s, copying_s(cruise.n_frames))
    travel_m = np.abs(np.diff(positions_m)).sum() + span_m + 3 * bench.sweep.backlash_mm / 1e3
    n_stops = len(positions_m)
    stopping_s = float(travel_m / usual_m_per_s + n_stops * standing_s)
    return max(stopping_s, n_stops * copying_s(bench.chirp.frames + SPARE_FRAMES))


def minutes_and_seconds(duration_s: float) -> str:
    return "{} min {:02} s".format(*divmod(round(duration_s), 60))
