"""The phase error that a calibration states for a direction, which is what it is held to."""

import numpy as np
from numpy.typing import ArrayLike

from labcal.arrays import FloatArray
from labcal.diagnostics.budget import pattern_error_deg
from labcal.results.contents import Contents

# Real: a receiver's pattern changes by 2 degrees at an elevation sine of 0.12. A channel has two antennas.
OFF_LEVEL_DEG_PER_SINE = 24.0
# Other tools' files state nothing. They are made on a reflector straight ahead, as tc is, which states this.
_UNSTATED_DEG, _UNSTATED_SECTOR_DEG = 4.0, (-5.0, 5.0)


def states_its_error(calibration: Contents) -> bool:
    return "total_phase_error_deg" in calibration.quality.figures


def sector_of(calibration: Contents) -> tuple[float, float]:
    return calibration.azimuth_range_deg or _UNSTATED_SECTOR_DEG


def stated_deg(calibration: Contents, azimuth_deg: ArrayLike) -> FloatArray:
    """The rms over the channels, for a level target. Outside the sector, it grows as on a real board."""
    if accuracy := calibration.accuracy:
        return np.asarray(np.interp(np.asarray(azimuth_deg), accuracy.azimuth_deg, accuracy.phase_deg))
    total_deg = calibration.quality.figures.get("total_phase_error_deg", _UNSTATED_DEG)
    nearest_deg = np.clip(azimuth_deg, *sector_of(calibration))
    return np.asarray(np.hypot(total_deg, np.vectorize(pattern_error_deg)(azimuth_deg, nearest_deg)))
