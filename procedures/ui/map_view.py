"""A pan's map of directions, drawn in text."""

from labcal.diagnostics.coverage import WIDEST_DEG
from labcal.diagnostics.pan_map import ELEVATION_EDGES_DEG, PanMap


def draw_map(seen: PanMap) -> str:
    middles_deg = (ELEVATION_EDGES_DEG[1:] + ELEVATION_EDGES_DEG[:-1]) / 2 if len(seen.covered) > 1 else [0]
    rows = [
        f"  {middle_deg:+3.0f} deg  {''.join('###' if is_covered else ' . ' for is_covered in row)}"
        for middle_deg, row in zip(middles_deg, seen.covered, strict=True)
    ]
    left, right = f"{WIDEST_DEG:g} left", f"{WIDEST_DEG:g} right"
    ends = f"{'':11}{left}{right:>{3 * seen.covered.shape[1] - len(left)}}"
    return "\n".join([f"The reflector as the radar has seen it: {seen.percent:.0f} % covered", *rows, ends])
