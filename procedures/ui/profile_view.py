"""A range profile drawn in text, for placing a target."""

from itertools import pairwise

from labcal.dsp.spectrum import LEAKAGE_RANGE_M, USABLE_RANGE_FRACTION, RangeProfile

_EDGES_M = (LEAKAGE_RANGE_M, 0.6, 0.8, 1.0, 1.25, 1.5, 2, 2.5, 3, 4, 5, 7, 10, 14, 20, 40)
_DB_PER_MARK, _MAX_MARKS = 1.5, 45
_FEWEST_ROWS, _LABEL_WIDTH = 4, 20


def draw_profile(profile: RangeProfile, width: int, n_rows: int) -> str:
    reach_m = USABLE_RANGE_FRACTION * profile.range_m[-1]
    lines = ["  range, m      echo over the noise"]
    edges_m = [edge_m for edge_m in _EDGES_M if edge_m < reach_m]
    edges_m = [*edges_m[:: -(-len(edges_m) // max(n_rows, _FEWEST_ROWS))], reach_m]
    max_marks = min(_MAX_MARKS, width - _LABEL_WIDTH)
    for near_m, far_m in pairwise(edges_m):
        level = profile.power[(profile.range_m >= near_m) & (profile.range_m < far_m)]
        if level.size:
            over_db = max(profile.over_floor_db(level.max()), 0)
            lines.append(
                f"{near_m:5.2f}-{far_m:<5.2f} {over_db:3.0f} dB "
                f"{'#' * min(int(over_db / _DB_PER_MARK * max_marks / _MAX_MARKS), max_marks)}"
            )
    range_m, _ = profile.peaks()
    strongest = ", ".join(f"{value:.2f} m" for value in range_m[:3])
    return "\n".join([*lines, f"Strongest echoes: {strongest or 'none'}"])
