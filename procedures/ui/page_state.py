"""What the live page shows, as plain data."""

from typing import Any

import numpy as np

from labcal import Calibration
from labcal.arrays import decibels
from labcal.diagnostics import limits
from labcal.diagnostics.coverage import Coverage
from labcal.dsp.spectrum import LEAKAGE_RANGE_M, range_profile
from labcal.processing.overview import overview
from labcal.results.headline import headline_figures
from procedures.live.checks import failures
from procedures.live.snapshot import Snapshot

_MAP_SPAN_DB, _MAP_LEVELS = 35, 255
_SECTOR_EDGES_DEG = np.arange(-60, 61, 10)


def of_snapshot(snapshot: Snapshot, calibration: Calibration | None) -> dict[str, Any]:
    profile = range_profile(snapshot.average.samples, snapshot.chirp)
    shown = (profile.range_m > LEAKAGE_RANGE_M) & (profile.range_m < profile.farthest_echo_m())
    # Ranges read as they do after `apply`, and so in `verify` and `detect`.
    bias_m = calibration.board_response.common_bias_m if calibration else 0.0
    state = {
        "range_m": (profile.range_m[shown] - bias_m).round(3).tolist(),
        "over_noise_db": (decibels(profile.power[shown]) - decibels(profile.floor)).round(1).tolist(),
        "strongest_m": next(iter((profile.peaks()[0] - bias_m).round(2).tolist()), None),
        "holds_bias": not (calibration and calibration.range_bias_is_absolute),
        "is_clipping": bool(snapshot.average.clipped_fraction > limits.CLIPPED_FRACTION),
        "temperatures_c": [round(one) for one in snapshot.temperatures_c],
        "problems": [str(check) for check in failures(snapshot.checks)],
        "targets": [
            [one.range_m, one.azimuth_deg, np.nan_to_num(one.velocity_m_per_s)]
            for one in snapshot.targets or ()
            if np.isfinite(one.azimuth_deg)
        ],
        "is_live_use": snapshot.targets is not None,
        "map": None,
        "sectors": [],
        "directions": "No echo to tell directions by.",
    }
    if not (seen := overview(snapshot.average.samples, snapshot.chirp, snapshot.array, calibration)):
        return state
    # Far echoes are lifted, or the nearest object would leave the rest of the room dark.
    level_db = decibels(seen.level * seen.range_m[:, None] ** 2)
    brightness = np.clip(1 + (level_db - level_db.max()) / _MAP_SPAN_DB, 0, 1)
    if seen.reference_m:
        words = f"With no calibration, 0° is the echo at {seen.reference_m:.2f} m, wherever that stands."
    elif len(seen.echo_azimuths_deg):
        words = " ".join(Coverage.of(seen.echo_azimuths_deg).advice()) or "Every direction has echoes."
    else:
        words = "No echo stands out in any one direction."
    return state | {
        "map": {
            "near_m": seen.range_m[0],
            "far_m": seen.range_m[-1],
            "rows": np.rint(_MAP_LEVELS * brightness).astype(int).tolist(),
        },
        "sectors": np.histogram(seen.echo_azimuths_deg, _SECTOR_EDGES_DEG)[0].tolist(),
        "directions": words,
    }


def of_result(calibration: Calibration) -> dict[str, Any]:
    quality, expect = calibration.quality, headline_figures(calibration).get("Expect")
    reasons = [f"Expect {expect}."] if expect and quality.verdict == "pass" else quality.reasons[:2]
    return {"verdict": quality.verdict, "method": calibration.method, "reasons": reasons}
