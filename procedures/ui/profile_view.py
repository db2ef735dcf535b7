"""A range profile drawn in text, for placing a target."""

from itertools import pairwise

from labcal.dsp.spectrum import LEAKAGE_RANGE_M, USABLE_RANGE_FRACTION, RangeProfile

_EDGES_M = (LEAKAGE_RANGE_M, 0.6, 0.8, 1.0, 1.25, 1.5, 2, 2.5, 3, 4, 5, 7, 10, 14, 20, 40)
_DB_PER_MARK, _MAX_MARKS = 1.5, 45


def draw_profile(profile: RangeProfile) -> str:
    reach_m = USABLE_RANGE_FRACTION * profile.range_m[-1]
    lines = ["  range, m      echo over the noise"]
    for near_m, far_m in pairwise(_EDGES_M):
        level = profile.power[(profile.range_m >= near_m) & (profile.range_m < min(far_m, reach_m))]
        if level.size:
            over_db = max(profile.over_floor_db(level.max()), 0)
            lines.append(
                f"{near_m:5.2f}-{far_m:<5.2f} {over_db:3.0f} dB "
                f"{'#' * min(int(over_db / _DB_PER_MARK), _MAX_MARKS)}"
            )
    range_m, _ = profile.peaks()
    strongest = ", ".join(f"{value:.2f} m" for value in range_m[:3])
    return "\n".join([*lines, f"Strongest echoes: {strongest or 'none'}"])
