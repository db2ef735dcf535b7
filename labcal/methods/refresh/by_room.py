"""The chips' change, from the many echoes of a furnished room. Their errors average out."""

import math

import numpy as np

from labcal.arrays import TINY, BoolArray, ComplexArray, power, without_line
from labcal.diagnostics import limits
from labcal.diagnostics.restart import by_chips
from labcal.methods.refresh.chip_change import ChipChange
from labcal.methods.refresh.room_fit import fit_room
from labcal.methods.refresh.still_room import StillRoom
from labcal.model.chirp import Chirp
from labcal.results.calibration import Calibration
from labcal.results.quality import Findings, UnusableSweep
from labcal.results.stated_error import stated_deg

# The error is taken from how the ranges disagree, which needs this many of them, counted by their weight.
_LEAST_RANGES, _BINS_PER_ECHO = 4.0, 3.5
# Errors that all ranges share escape that estimate. On simulated rooms they add about this much.
_SHARED_ERRORS = 1.6
# Simulated: the antennas' errors that all echoes share pass into their chips' terms at this rate.
_CHIPS_PER_LEFT = 0.45
# Simulated: this much is left in a room with walls, though no antenna has moved.
_LEFT_BY_MULTIPATH_DEG = 2.0
# Simulated: points explain 85 % or more of a room with walls, and under 50 % of another board's capture.
_MOST_MISFIT = 0.4


def change_by_room(old: Calibration, samples: ComplexArray, chirp: Chirp, live: BoolArray) -> ChipChange:
    room = StillRoom.of(old, samples, chirp, live)
    if not (fitted := fit_room(room)):
        raise UnusableSweep("The room shows no clear echo. It is empty, or this is another board.")
    fit, residuals, pulls = fitted
    misfit = power(residuals.left[fit.bins]).sum() / power(fit.corrected[fit.bins]).sum()
    if misfit > _MOST_MISFIT:
        raise UnusableSweep(
            f"{misfit:.0%} of the room's echoes come from no one direction, whatever the chips did. This is "
            "another board, its antennas have changed, or the echoes are too weak. Calibrate afresh."
        )
    evidence = residuals.weights * power(residuals.model).mean(axis=1)
    n_ranges = evidence.sum() ** 2 / np.sum(evidence**2) / _BINS_PER_ECHO
    if n_ranges < _LEAST_RANGES:
        raise UnusableSweep("The room has too few clear echoes to tell. Face more furniture, or a reflector.")

    findings = Findings("refresh")
    ratio = residuals.weights @ (fit.corrected * residuals.model.conj())
    _, left_deg = by_chips(ratio / (residuals.weights @ power(residuals.model) + TINY), room.chips)
    reason = (
        f"Terms per chip leave {left_deg:.1f} degrees unexplained. This is another board, or its antennas "
        "have changed. Calibrate afresh."
    )
    findings.grade("refresh_residual_deg", left_deg, limits.REFRESH_RESIDUAL_DEG, reason)
    pulls_rad = without_line(room.chips @ pulls.imag.T, room.array.virtual_m[live][:, :2])
    scatter_deg = _SHARED_ERRORS * math.degrees(math.sqrt(np.sum(pulls_rad**2) / len(pulls_rad)))
    # What the antennas have moved stays in the result, but a little is left even if they have not.
    innocent_deg = max(float(stated_deg(old, 0)), _LEFT_BY_MULTIPATH_DEG)
    stays_deg = math.sqrt(max(left_deg**2 - innocent_deg**2, 0))
    error_deg = math.hypot(max(scatter_deg, _CHIPS_PER_LEFT * left_deg), stays_deg)
    findings.figures["refresh_n_echoes"] = len(fit.places)
    return ChipChange(
        room.chips @ fit.chip_logs, f"{len(fit.places)} echoes of the room", left_deg, error_deg, findings
    )
