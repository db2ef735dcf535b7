"""The chips' change, from the strong cells of whole frames. What moves has a cell to itself."""

import math

from labcal.arrays import ComplexArray
from labcal.diagnostics import limits
from labcal.diagnostics.chip_fit import StrongCells
from labcal.methods.refresh.chip_change import ChipChange
from labcal.results.quality import Findings, UnusableSweep

_STEPS = 3


def change_by_echoes(cells: StrongCells, start: ComplexArray | None) -> ChipChange:
    """Without a `start`, the chips must have moved so little that each echo still has one direction."""
    fit = cells.fit(start)
    for _ in range(_STEPS - 1):
        fit = fit and cells.fit(fit.logs)
    if not fit:
        raise UnusableSweep("No echo is strong enough.")
    findings = Findings("refresh")
    reason = (
        f"Terms per chip leave {fit.left_deg:.1f} degrees unexplained. This is another board, its antennas "
        "have changed, or no echo stands alone. Calibrate afresh, or face a reflector."
    )
    findings.grade("refresh_residual_deg", fit.left_deg, limits.REFRESH_RESIDUAL_DEG, reason)
    findings.figures["refresh_n_echoes"] = fit.n_echoes
    # What is left beyond the calibration's own error may be a change of the antennas, which stays.
    stays_deg = math.sqrt(max(fit.left_deg**2 - fit.stated_deg**2, 0))
    error_deg = math.hypot(fit.error_deg, stays_deg)
    return ChipChange(fit.logs, f"{fit.n_echoes} strong echoes", fit.left_deg, error_deg, findings)
