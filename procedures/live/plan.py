"""Where a sweep stops, and how long that will take."""

import numpy as np

import labcal
from procedures.bench.file import Bench
from procedures.bench.meaning import array_of, method_of

SHORT_PLAN_STOPS = 12
# Arming, triggering, stopping and the customary waits, as timed on real boards.
TYPICAL_RECORDING_S = 6.0


def stops_needed(bench: Bench) -> int:
    """0 for a method that takes a plan of any length."""
    return method_of(bench).stops_needed(array_of(bench))


def plan_positions_m(bench: Bench, centre_m: float) -> list[float]:
    """Rising positions about `centre_m`, and then the first again, to show drift and lost steps."""
    array, settings = array_of(bench), bench.sweep
    n_stops = settings.stops or stops_needed(bench) or SHORT_PLAN_STOPS
    offsets_m = labcal.plan_stops(array, n_stops)
    if settings.step_mm:
        offsets_m = (np.arange(n_stops) - (n_stops - 1) / 2) * settings.step_mm / 1e3
    return [centre_m + float(offset_m) for offset_m in (*offsets_m, offsets_m[0])]


def predict_duration_s(
    bench: Bench, positions_m: list[float], recording_s: float, speed_m_per_s: float | None
) -> float:
    travel_m = np.abs(np.diff(positions_m)).sum() + 3 * bench.sweep.backlash_mm / 1e3
    moving_s = travel_m / (speed_m_per_s or bench.rail.speed_mm_per_s / 1e3)
    return float(moving_s + len(positions_m) * (bench.sweep.settle_s + recording_s))


def minutes_and_seconds(duration_s: float) -> str:
    return "{} min {:02} s".format(*divmod(round(duration_s), 60))
