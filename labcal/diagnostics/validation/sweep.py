"""A calibration held to its promise, on a sweep of any furnished room."""

import math
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from threadpoolctl import threadpool_limits

from labcal.arrays import BoolArray, FloatArray
from labcal.diagnostics import limits
from labcal.diagnostics.validation.cells import cells_of
from labcal.diagnostics.validation.residual_error import Measured, ResidualError, residual_error_of
from labcal.diagnostics.validation.scene import RailScene, aligned
from labcal.errors import InputError
from labcal.model.forward import NEAREST_ECHO_M, NEPERS_PER_DB
from labcal.model.geometry import name_channels
from labcal.model.sweep import Sweep
from labcal.results.calibration import Calibration
from labcal.results.quality import Findings, UnusableSweep
from labcal.results.stated_error import stated_deg, states_its_error

SECTOR_EDGES_DEG = np.arange(-60.0, 61.0, 15.0)
_ALL_DEG = (-60.0, 60.0)
FEWEST_STOPS, _SHORTEST_WAVELENGTHS = 6, 8
# The work grows with the cube of the sweep's length, and this much already resolves every pattern.
_LONGEST_WAVELENGTHS = 90
_LEAST_SENSITIVITY, _LEAST_COVERAGE = 0.5, 0.3
# With less, not even a large error is held against the calibration: it may be one object's.
_LEAST_COVERAGE_TO_JUDGE = 0.1


@dataclass(frozen=True, eq=False)
class Proof:
    """Rms phase errors in each sector between `edges_deg`. NaN where the room had too little.

    `plain_deg` is what one number per channel leaves, if the calibration holds more than that.
    """

    edges_deg: FloatArray = field(repr=False)
    measured_deg: FloatArray
    floor_deg: FloatArray
    promised_deg: FloatArray
    plain_deg: FloatArray | None


def can_prove(sweep: Sweep) -> bool:
    span_m = np.ptp(sweep.positions_m)
    n_stops = len(np.unique(sweep.positions_m))
    return bool(n_stops >= FEWEST_STOPS and span_m >= _SHORTEST_WAVELENGTHS * sweep.chirp.wavelength_m)


def prove(
    calibration: Calibration, sweep: Sweep, findings: Findings, *, with_plain: bool = True
) -> Proof | None:
    """Grade what `apply` leaves of a level target's phases and gains. None if nothing could be measured."""
    sweep = _one_short_row(sweep)
    live = calibration.channels.known & sweep.samples[0].any(axis=-1)
    _require_suited(sweep, live)
    if (unseen := calibration.channels.known & ~live).any():
        findings.note(f"{name_channels(unseen)} are silent in this sweep, and were not checked.")
    sector_deg = calibration.azimuth_range_deg or _ALL_DEG
    try:
        leftover = _measure(calibration, sweep, live, findings)
    except UnusableSweep as cause:
        findings.fail(str(cause))
        return None
    if not leftover or not leftover.within(sector_deg).any():
        findings.warn(
            f"This sweep cannot tell: no direction from {sector_deg[0]:.0f} to {sector_deg[1]:.0f} degrees "
            f"has clear echoes at two ranges beyond {NEAREST_ECHO_M} m. Face a furnished room."
        )
        return None
    if (coverage := leftover.coverage(sector_deg)) < _LEAST_COVERAGE_TO_JUDGE:
        findings.warn(
            f"This sweep cannot tell: it measures only {coverage:.0%} of the directions from "
            f"{sector_deg[0]:.0f} to {sector_deg[1]:.0f} degrees. Face a furnished room."
        )
        return None
    _grade(calibration, leftover, sector_deg, findings)
    if (live & ~sweep.array.on_line).any():
        _grade_other_rows(calibration, leftover.other_rows_deg(sector_deg), findings)
    plain = (
        _measure_plain(calibration, sweep, live)
        if with_plain and calibration.board_response.varies_with_azimuth
        else None
    )
    if plain:
        findings.figures["plain_phase_error_deg"] = plain.phase_deg(sector_deg).error
    sectors = list(pairwise(SECTOR_EDGES_DEG))
    measured_deg, floor_deg = np.transpose([leftover.phase_deg(sector) for sector in sectors])
    return Proof(
        SECTOR_EDGES_DEG,
        measured_deg,
        floor_deg,
        np.array(
            [math.sqrt(np.mean(_promise_deg(calibration, np.linspace(*one, 16)) ** 2)) for one in sectors]
        ),
        np.array([plain.phase_deg(sector).error for sector in sectors]) if plain else None,
    )


def _one_short_row(sweep: Sweep) -> Sweep:
    """Of a two-axis scan, the row that is nearest its middle; of a long sweep, its middle."""
    row = min(sweep.rows(), key=lambda stops: abs(sweep.height_offsets_m[stops].mean()))
    near = row[np.abs(sweep.offsets_m[row]) <= _LONGEST_WAVELENGTHS * sweep.chirp.wavelength_m / 2]
    return sweep.only(near) if len(near) else sweep


def _require_suited(sweep: Sweep, live: BoolArray) -> None:
    if not can_prove(sweep) or np.ptp(sweep.offsets_m) > _LONGEST_WAVELENGTHS * sweep.chirp.wavelength_m:
        shortest_mm, longest_mm = np.multiply(
            (_SHORTEST_WAVELENGTHS, _LONGEST_WAVELENGTHS), sweep.chirp.wavelength_m * 1e3
        )
        raise InputError(
            f"A proof without a reflector needs a sweep with {FEWEST_STOPS} or more positions in its middle "
            f"{longest_mm:.0f} mm, which span {shortest_mm:.0f} mm or more."
        )
    across_m = sweep.array.virtual_m[live & sweep.array.on_line][:, 0]
    if len(np.unique(across_m.round(5))) < 2:
        raise InputError(
            "A proof without a reflector needs calibrated channels side by side along the rail. Verify this "
            "board on a reflector."
        )


def _measure(
    calibration: Calibration, sweep: Sweep, live: BoolArray, findings: Findings
) -> ResidualError | None:
    with threadpool_limits(1, user_api="blas"):
        scene = aligned(RailScene.of(sweep, calibration, live))
        cells = cells_of(scene)
    findings.figures["scene_misfit"] = cells.misfit
    if cells.sensitivity < _LEAST_SENSITIVITY:
        raise InputError(
            "The channels pass too few common places in this sweep to be checked against each other. "
            "Use more positions, closer together."
        )
    if cells.misfit > limits.STILL_SCENE_MISFIT.warn:
        raise UnusableSweep(
            f"Corrected, the channels disagree on {cells.misfit:.0%} of what they see. This is another "
            "board's calibration, the scene moved or is too weak, or the positions are wrong."
        )
    return residual_error_of(scene, cells) if len(cells.sines) else None


def _measure_plain(calibration: Calibration, sweep: Sweep, live: BoolArray) -> ResidualError | None:
    try:
        return _measure(calibration.at_azimuth(0), sweep, live, Findings())
    except UnusableSweep:
        return None


def _promise_deg(calibration: Calibration, azimuths_deg: FloatArray) -> FloatArray:
    """One that names no sector is held to its figure everywhere."""
    return stated_deg(calibration, azimuths_deg * bool(calibration.azimuth_range_deg))


def _grade(
    calibration: Calibration, leftover: ResidualError, sector_deg: tuple[float, float], findings: Findings
) -> None:
    promises_deg = _promise_deg(calibration, leftover.azimuths_deg)
    promise_deg = math.sqrt(np.average(promises_deg**2, weights=leftover.within(sector_deg)))
    phase, gain = leftover.phase_deg(sector_deg), leftover.gain_nepers(sector_deg)
    coverage, allowed_deg = (
        leftover.coverage(sector_deg),
        np.multiply(limits.SECTOR_OVER_PROMISE, promise_deg),
    )
    findings.figures |= {
        "promised_phase_error_deg": promise_deg,
        "floor_deg": phase.floor,
        "coverage": coverage,
    }
    promised = "it promises" if states_its_error(calibration) else "a sound one of its kind gives"
    cannot_tell = (
        f"This sweep cannot tell whether the promise of {promise_deg:.1f} degrees holds. Use more positions, "
        "or face more furniture."
    )
    too_much = f"It leaves {phase.error:.1f} degrees of phase error, where {promised} {promise_deg:.1f}."
    # It warns of all that is measured, but fails only what the floor cannot account for.
    warn_deg, fail_deg = allowed_deg[0], math.hypot(allowed_deg[1], min(phase.floor, allowed_deg[1]))
    is_sure = phase.least > promise_deg or (phase.error > allowed_deg[1] and coverage >= _LEAST_COVERAGE)
    if not is_sure:
        fail_deg = max(fail_deg, phase.error)
    findings.grade("phase_error_deg", phase.error, (warn_deg, fail_deg), too_much if is_sure else cannot_tell)
    if phase.error <= warn_deg and (phase.most > allowed_deg[1] or coverage < _LEAST_COVERAGE):
        findings.warn(cannot_tell)

    # Real: gains err about as much, in nepers, as phases do in radians.
    warn_db, fail_db = np.hypot(np.radians(allowed_deg), gain.floor) / NEPERS_PER_DB
    gain_db = gain.error / NEPERS_PER_DB
    reason = f"It leaves {gain_db:.2f} dB of gain error, where up to {warn_db:.2f} would match its promise."
    findings.grade("gain_error_db", gain_db, (warn_db, fail_db), reason)
    findings.note(
        f"The sweep's own floor is {phase.floor:.1f} degrees, so the true error lies between "
        f"{phase.least:.1f} and {phase.most:.1f}. It measures {coverage:.0%} of the directions from "
        f"{sector_deg[0]:.0f} to {sector_deg[1]:.0f} degrees."
    )


def _grade_other_rows(calibration: Calibration, measured: Measured, findings: Findings) -> None:
    of_line_deg = findings.figures["promised_phase_error_deg"]
    promise_deg = max(of_line_deg, calibration.quality.figures.get("other_rows_error_deg", 0))
    warn_deg, fail_deg = np.hypot(np.multiply(limits.DIRECTION_OVER_PROMISE, promise_deg), measured.floor)
    reason = f"The channels off the horizontal line are {measured.error:.1f} degrees from any one elevation."
    findings.grade("other_rows_error_deg", measured.error, (warn_deg, fail_deg), reason)
