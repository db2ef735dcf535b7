"""The chips' change, from the many echoes of a furnished room. Their errors average out."""

import math

import numpy as np

from labcal.arrays import TINY, BoolArray, ComplexArray, FloatArray, power, rms, without_line
from labcal.diagnostics import limits
from labcal.diagnostics.restart import name_moved
from labcal.methods.refresh.antenna_change import beyond_promise_deg
from labcal.methods.refresh.chip_change import ChipChange
from labcal.methods.refresh.room_fit import LEAST_BINS, Residuals, RoomFit, fit_room
from labcal.methods.refresh.still_room import StillRoom
from labcal.model.chirp import Chirp
from labcal.results.calibration import Calibration
from labcal.results.quality import Findings, UnusableSweep
from labcal.results.stated_error import OFF_LEVEL_DEG_PER_SINE, stated_deg

# Simulated: points explain 85 % or more of a room with walls, and under 50 % of another board's capture.
# Real: they explain 73 % of a corridor.
_MOST_MISFIT = 0.4


def change_by_room(old: Calibration, samples: ComplexArray, chirp: Chirp, live: BoolArray) -> ChipChange:
    room = StillRoom.of(old, samples, chirp, live)
    if not (fitted := fit_room(room)):
        raise UnusableSweep("The room shows no clear echo. It is empty, or this is another board.")
    fit, residuals, left_out = fitted
    misfit = power(residuals.left[fit.bins]).sum() / power(fit.corrected[fit.bins]).sum()
    if misfit > _MOST_MISFIT:
        raise UnusableSweep(
            f"{misfit:.0%} of the room's echoes come from no one direction, whatever the chips did. This is "
            "another board, its antennas have changed, or the echoes are too weak. Calibrate afresh."
        )
    if residuals.evidence.sum() ** 2 < LEAST_BINS * np.sum(residuals.evidence**2):
        raise UnusableSweep("The room has too few clear echoes to tell. Face more furniture, or a reflector.")

    findings = Findings("refresh")
    changed_deg = _grade_antennas(fit, residuals, findings)
    # The jackknife: the variance is the sum of the squared moves as each echo is left out.
    line = room.on_line
    moves_rad = without_line(room.chips[line] @ left_out.imag.T, room.array.virtual_m[live][line, 0])
    error_deg = math.hypot(math.degrees(math.sqrt(np.sum(moves_rad**2) / len(moves_rad))), changed_deg)
    findings.figures["refresh_n_echoes"] = len(fit.places)
    basis = f"{len(fit.places)} echoes of the room"
    return ChipChange(room.chips @ fit.chip_logs, basis, changed_deg, error_deg, findings, changed_deg)


def _grade_antennas(fit: RoomFit, residuals: Residuals, findings: Findings) -> float:
    """A weak antenna shows best in all echoes together. A cover differs by direction, and shows in each."""
    room, line = fit.room, fit.room.live & fit.room.array.on_line
    echoes = fit.amplitudes[:, None, None] * residuals.echoes
    of_each = np.sum(echoes.conj() * residuals.left[fit.echo_bins], axis=1) / (power(echoes).sum(1) + TINY)
    pooled = residuals.weights @ (fit.corrected * residuals.model.conj())
    of_all = np.log(pooled / (residuals.weights @ power(residuals.model) + TINY) + TINY)
    promised_deg = _promised_deg(room.calibration, fit.places)
    evidence = np.sum(power(echoes).mean(axis=2) * residuals.weights[fit.echo_bins], axis=1)
    in_each_deg = beyond_promise_deg(of_each[:, room.on_line], line, promised_deg)
    typical_deg = rms(promised_deg * np.sqrt(evidence / evidence.mean()))
    in_all_deg = beyond_promise_deg(of_all[None], room.live, typical_deg / limits.SECTOR_OVER_PROMISE.warn)
    changed_deg = max(in_each_deg, in_all_deg)
    cause = (
        f"Most of all {name_moved(of_all, room.live)} changed, or this is another board."
        if 2 * in_all_deg > in_each_deg
        else "The change differs by direction, as from a cover, or something near the antennas."
    )
    reason = (
        f"The antennas are {changed_deg:.1f} degrees further from the calibration than it allows, which no "
        f"restart explains. {cause} Calibrate afresh."
    )
    findings.grade("refresh_residual_deg", changed_deg, limits.REFRESH_ERROR_DEG, reason)
    return changed_deg


def _promised_deg(old: Calibration, places: FloatArray) -> FloatArray:
    level_deg = stated_deg(old, np.degrees(np.arcsin(np.clip(places[:, 1], -1, 1))))
    return np.asarray(np.hypot(level_deg, 0 if old.detail else OFF_LEVEL_DEG_PER_SINE * places[:, 2]))
