"""Running a method by its name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from labcal.dsp.regrid import on_grid
from labcal.errors import InputError
from labcal.methods.method import Method
from labcal.methods.options import MethodOptions
from labcal.methods.table import TABLE
from labcal.model.channels import ChannelErrors
from labcal.model.geometry import AntennaArray, name_channels
from labcal.model.response import BoardResponse
from labcal.model.sweep import Sweep
from labcal.results.estimate import Estimate
from labcal.results.quality import Finding, Findings, UnusableSweep


@dataclass(frozen=True, eq=False)
class Outcome:
    """`array` is the board, with its TX block where the runs put it."""

    method: str
    estimate: Estimate
    findings: Findings
    array: AntennaArray


def method_named(name: str) -> Method:
    if name not in TABLE:
        raise InputError(f"There is no method {name!r}. Choose from {', '.join(TABLE)}.")
    return TABLE[name]


def run_method(name: str, sweep: Sweep, options: MethodOptions) -> Outcome:
    """For a method that takes one run at a time."""
    method = method_named(name)
    sweep.require_one_line("every method but wide")
    if sweep.is_scan and method.needs_grid:
        sweep = on_grid(sweep)
    return outcome_of(name, sweep, Findings(), partial(method.estimate, sweep, options))


def run_at_once(
    name: str,
    sweeps: Sequence[Sweep],
    options: Sequence[MethodOptions],
    on_progress: Callable[[int, int], None],
) -> Outcome:
    """For a method that has `estimate_together`."""
    estimate = method_named(name).estimate_together
    assert estimate
    with threadpool_limits(1, user_api="blas"):  # Its matrices are so small that threads only get in the way.
        return outcome_of(
            name, sweeps[0], Findings(on_progress=on_progress), partial(estimate, sweeps, options)
        )


def objection_of(name: str, sweeps: Sequence[Sweep]) -> str | None:
    """Why the method does not take these positions, if it does not."""
    try:
        for sweep in sweeps:
            TABLE[name].check_plan(sweep.array, sweep.positions_m)
    except InputError as objection:
        return str(objection)
    return None


def outcome_of(
    name: str, sweep: Sweep, findings: Findings, estimate: Callable[[Findings], Estimate]
) -> Outcome:
    findings.unused = np.broadcast_to(~sweep.samples[0].any(axis=(1, 2))[:, None], sweep.array.shape)
    if findings.unused.any() and not findings.unused.all():
        findings.note(f"{name_channels(findings.unused)} did not send, and stay uncalibrated.")
    if sweep.receivers_on is not None and not sweep.receivers_on.all():
        switched_off = np.broadcast_to(~sweep.receivers_on, sweep.array.shape)
        findings.note(f"{name_channels(switched_off)} were switched off, and stay uncalibrated.")
        findings.unused = findings.unused | switched_off
    try:
        return Outcome(name, estimate(findings), findings, sweep.array)
    except UnusableSweep as cause:
        findings.found.insert(0, Finding("method", "fail", str(cause)))
        unknown = ChannelErrors(*np.full((3, *sweep.array.shape), np.nan))
        nothing = Estimate(response=BoardResponse(sweep.chirp.reference_frequency_hz, unknown))
        return Outcome(name, nothing, findings, sweep.array)
