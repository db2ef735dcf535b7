"""Several runs of one board: each is fitted, the TX block is placed, and the results are merged."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from labcal.diagnostics import limits
from labcal.diagnostics.board import grade_separability
from labcal.diagnostics.budget import TX_OFFSET_SIGMA_M
from labcal.errors import InputError
from labcal.methods.combine import RunEstimate, fit_tx_shift_m, merge
from labcal.methods.options import MethodOptions
from labcal.methods.running import Outcome
from labcal.methods.table import TABLE
from labcal.model.forward import ALONG_RAIL
from labcal.model.geometry import AntennaArray
from labcal.model.sweep import Sweep
from labcal.results.quality import Findings

_OFFSET_REFITS = 2


def fit_together(
    sweeps: Sequence[Sweep], options: Sequence[MethodOptions], fit: Callable[[Sweep, MethodOptions], Outcome]
) -> Outcome:
    """`fit` fits one run."""

    def fit_each(array: AntennaArray | None) -> list[Outcome]:
        moved = [replace(sweep, array=array or sweep.array) for sweep in sweeps]
        return [fit(sweep, own) for sweep, own in zip(moved, options, strict=True)]

    array, outcomes, findings = sweeps[0].array, fit_each(None), Findings()
    if not all(TABLE[outcome.method].merges_runs for outcome in outcomes):
        raise InputError(
            "Only wide and the joint methods fit several runs together, and each run must be a sweep."
        )
    total_shift_m, shift_sigma_m = 0.0, None
    for _ in range(_OFFSET_REFITS):
        if not (runs := _runs(outcomes, sweeps)):
            break
        shift_m, sigma_m = fit_tx_shift_m(runs, array)
        if sigma_m > TX_OFFSET_SIGMA_M / 2:
            findings.note("The runs do not pin down the TX block's offset: that takes two distinct ranges.")
            break
        total_shift_m, shift_sigma_m = total_shift_m + shift_m, sigma_m
        array = AntennaArray.centred(array.name, array.tx_m + shift_m * ALONG_RAIL, array.rx_m)
        outcomes = fit_each(array)
    if shift_sigma_m:
        findings.figures |= {"tx_shift_mm": total_shift_m * 1e3, "tx_shift_sigma_mm": shift_sigma_m * 1e3}
        findings.note(f"The TX block lies {total_shift_m * 1e3:+.2f} mm along x from its nominal place.")
    for number, outcome in enumerate(outcomes, 1):
        findings.adopt(outcome.findings, f"Run {number}: ")
    name = "+".join(sorted({outcome.method for outcome in outcomes}))
    if not (runs := _runs(outcomes, sweeps)):
        failed = next(outcome.estimate for outcome in outcomes if not outcome.estimate.joint)
        return Outcome(name, failed, findings, array)
    estimate = merge(runs, array, shift_sigma_m, findings)
    grade_separability(estimate.channels, findings, limits.SEPARABILITY_DEG, "The runs are not of one board.")
    return Outcome(name, estimate, findings, array)


def _runs(outcomes: list[Outcome], sweeps: Sequence[Sweep]) -> list[RunEstimate]:
    """Empty if any of them gave no result."""
    pairs = zip((outcome.estimate for outcome in outcomes), sweeps, strict=True)
    runs = [
        RunEstimate(one, one.joint, one.echoes, sweep.chirp)
        for one, sweep in pairs
        if one.joint and one.echoes
    ]
    return runs if len(runs) == len(sweeps) else []
