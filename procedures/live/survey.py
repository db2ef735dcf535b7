"""Which directions have echoes, told to the operator before the sweep is spent on them."""

from collections.abc import Sequence

import numpy as np

from drivers.formats.captures.base import Average
from labcal import Sweep
from labcal.arrays import FloatArray
from labcal.diagnostics.coverage import Coverage
from labcal.methods.wide.observe.rail.survey import echo_azimuths_deg
from labcal.model.forward import NEAREST_ECHO_M
from labcal.results.quality import UnusableSweep
from procedures.bench.derived_settings import array_of, is_cascade
from procedures.bench.file import Bench, external_of
from procedures.live.checks import Check, checked, failures
from procedures.live.plan import SHORT_PLAN_STOPS, Plan
from procedures.live.station import Station

_LEAST_ECHOES = 3


def wants_survey(bench: Bench) -> bool:
    """With a target named, or too few stops for wide, auto does not depend on the room."""
    settings = bench.calibration
    # It takes a rail, and two positions of a single chip cannot tell directions apart.
    if external_of(bench) or not is_cascade(bench):
        return False
    may_be_wide = not settings.range_m and (bench.sweep.stops or SHORT_PLAN_STOPS) >= SHORT_PLAN_STOPS
    return settings.method == "wide" or (settings.method == "auto" and may_be_wide)


def survey(station: Station, plan: Plan) -> Check:
    """Two captures a pitch apart, in the middle of the announced range. This moves the rail."""
    step_m = min(array_of(station.bench).pitch_m, np.ptp(plan.positions_m) / 2)
    positions_m, averages = [], list[Average]()
    for place_m in (plan.centre_m, plan.centre_m + step_m):
        positions_m.append(station.go_to(place_m))
        _, checks, average = station.look(attempts=1)
        if average is None or failures(checks):
            return Check("coverage", "warn", "not checked", "The trial capture was spoiled.")
        averages.append(average)
    return check_coverage(echoes_in(station, positions_m, averages))


def echoes_in(station: Station, positions_m: Sequence[float], averages: Sequence[Average]) -> FloatArray:
    """The azimuths of the echoes in neighbouring captures, in degrees."""
    bench = station.bench
    sweep = Sweep(
        chirp=station.waveform.chirp,
        array=array_of(bench),
        positions_m=np.array(positions_m),
        samples=np.stack([average.samples for average in averages]),
    )
    try:
        return echo_azimuths_deg(sweep, bench.calibration.far_field_m or NEAREST_ECHO_M)
    except UnusableSweep:
        return np.zeros(0)


def check_coverage(azimuths_deg: FloatArray) -> Check:
    if len(azimuths_deg) < _LEAST_ECHOES:
        return Check(
            "coverage", "warn", "hardly any echoes", "For wide, face objects 2 m away or more, on both sides."
        )
    coverage = Coverage.of(azimuths_deg)
    finding = "{} echoes, from {:.0f} to {:.0f} degrees".format(len(azimuths_deg), *coverage.sector_deg)
    return checked("coverage", not coverage.advice(), finding, " ".join(coverage.advice()), "warn")
