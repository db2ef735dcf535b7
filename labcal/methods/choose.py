"""Running a method by name, or the one that suits the recording."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from labcal.diagnostics.echoes import near_echoes
from labcal.dsp.regrid import on_grid
from labcal.dsp.spectrum import range_profile
from labcal.errors import InputError
from labcal.methods.method import Method
from labcal.methods.options import MethodOptions
from labcal.methods.table import TABLE
from labcal.model.geometry import name_channels
from labcal.model.sweep import Sweep
from labcal.results.contents import ChannelErrors
from labcal.results.estimate import Estimate
from labcal.results.quality import Finding, Findings, UnusableSweep

# A pattern has about this many independent values. With fewer echoes, a good near target is worth more.
_ECHOES_TO_BEAT_TARGET, _ECHOES_FOR_WIDE = 20, 10


@dataclass(frozen=True, eq=False)
class Outcome:
    method: str
    estimate: Estimate
    findings: Findings


def run_method(sweep: Sweep, method: str | None, options: MethodOptions) -> Outcome:
    """With no name, the best of the methods that hold for one direction."""
    sweep.require_one_line("every method but wide")
    if method in (None, "auto"):
        return _run_best(sweep, options)
    if sweep.is_scan and _named(method).needs_grid:
        sweep = on_grid(sweep)
    return _attempt(method, sweep, Findings(), partial(_named(method).estimate, sweep, options))


def run_at_once(
    sweeps: Sequence[Sweep],
    method: str | None,
    options: Sequence[MethodOptions],
    on_progress: Callable[[int, int], None],
) -> Outcome | None:
    """The outcome of a method that takes all runs at once: the one named, or wide if the scene allows."""
    is_automatic = method is None or method == "auto"
    name = "wide" if method is None or is_automatic else method
    if not (estimate := _named(name).estimate_together):
        return None
    if is_automatic and not _is_worth_trying_wide(sweeps):
        return None
    findings = Findings(on_progress=on_progress)
    with threadpool_limits(1, user_api="blas"):  # Its matrices are so small that threads only get in the way.
        outcome = _attempt(name, sweeps[0], findings, partial(estimate, sweeps, options))
    if not is_automatic:
        return outcome
    has_target = options[0].range_m or outcome.estimate.target_m is not None
    n_needed = _ECHOES_TO_BEAT_TARGET * len(sweeps) if has_target else _ECHOES_FOR_WIDE
    if findings.failures or findings.figures["n_echoes"] < n_needed:
        return None
    findings.found.insert(
        0, Finding("choice", "note", "wide was chosen because the scene has echoes in many directions.")
    )
    return outcome


def _is_worth_trying_wide(sweeps: Sequence[Sweep]) -> bool:
    try:
        for sweep in sweeps:
            TABLE["wide"].check_plan(sweep.array, sweep.positions_m)
    except InputError:
        return False
    return all(sweep.chirp == sweeps[0].chirp for sweep in sweeps)


def _named(method: str) -> Method:
    if method not in TABLE:
        raise InputError(f"There is no method {method!r}. Choose from {', '.join(TABLE)}.")
    return TABLE[method]


def _attempt(
    method: str, sweep: Sweep, findings: Findings, estimate: Callable[[Findings], Estimate]
) -> Outcome:
    findings.unused = np.broadcast_to(~sweep.samples[0].any(axis=(1, 2))[:, None], sweep.array.shape)
    if findings.unused.any() and not findings.unused.all():
        findings.note(f"{name_channels(findings.unused)} did not send, and stay uncalibrated.")
    try:
        return Outcome(method, estimate(findings), findings)
    except UnusableSweep as cause:
        findings.found.insert(0, Finding("method", "fail", str(cause)))
        unknown = np.full(sweep.array.shape, np.nan)
        return Outcome(method, Estimate(channels=ChannelErrors(unknown, unknown, unknown)), findings)


def _run_best(sweep: Sweep, options: MethodOptions) -> Outcome:
    def because(method: str, why: str, options: MethodOptions = options) -> Outcome:
        outcome = run_method(sweep, method, options)
        outcome.findings.found.insert(0, Finding("choice", "note", f"{method} was chosen because {why}."))
        return outcome

    if np.ptp(sweep.positions_m) == 0:
        return because("tc", "the recording has one position")
    if options.range_m:
        return because("nf-joint", "the radar moved and a target's range was given")
    near_m, _ = near_echoes(range_profile(sweep.samples, sweep.chirp))
    if not len(near_m) or options.far_field_m:
        return because("ff-joint", "the radar moved and no target was named or found near it")
    why = f"the radar moved past a strong echo at {near_m[0]:.2f} m"
    near = because("nf-joint", why, replace(options, range_m=float(near_m[0])))
    if not near.findings.failures:
        return near
    try:
        far = because("ff-joint", f"the echo at {near_m[0]:.2f} m does not behave as one still point")
    except InputError:
        return near
    return near if far.findings.failures else far
