"""Running a method by name, or the one that suits the recording."""

from dataclasses import dataclass, replace

import numpy as np

from labcal.diagnostics.echoes import near_echoes
from labcal.dsp.spectrum import range_profile
from labcal.errors import InputError
from labcal.methods.options import MethodOptions
from labcal.methods.table import TABLE
from labcal.model.sweep import Sweep
from labcal.results.contents import ChannelErrors
from labcal.results.estimate import Estimate
from labcal.results.quality import Findings, UnusableSweep


@dataclass(frozen=True, eq=False)
class Outcome:
    method: str
    estimate: Estimate
    findings: Findings


def run_method(sweep: Sweep, method: str | None, options: MethodOptions) -> Outcome:
    if method in (None, "auto"):
        return _run_best(sweep, options)
    if method not in TABLE:
        raise InputError(f"There is no method {method!r}. Choose from {', '.join(TABLE)}.")
    findings = Findings()
    try:
        return Outcome(method, TABLE[method].estimate(sweep, options, findings), findings)
    except UnusableSweep as cause:
        findings.failures.insert(0, str(cause))
        unknown = np.full(sweep.array.shape, np.nan)
        return Outcome(method, Estimate(channels=ChannelErrors(unknown, unknown, unknown)), findings)


def _run_best(sweep: Sweep, options: MethodOptions) -> Outcome:
    def because(method: str, why: str, options: MethodOptions = options) -> Outcome:
        outcome = run_method(sweep, method, options)
        outcome.findings.notes.insert(0, f"{method} was chosen because {why}.")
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
