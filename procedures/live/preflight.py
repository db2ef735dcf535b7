"""Checks made before anything moves, each with its number and its cure."""

import shutil
from os import PathLike
from pathlib import Path

import numpy as np

from drivers import Radar, Rail, RailInfo
from drivers.radar.chip import limits_broken, quantise
from labcal import DeviceError, InputError
from labcal.arrays import FloatArray
from labcal.dsp.spectrum import USABLE_RANGE_FRACTION
from procedures.bench.file import Bench
from procedures.bench.meaning import array_of, method_of, options_of, waveform_of
from procedures.live.checks import Check, checked, failures
from procedures.live.plan import minutes_and_seconds, plan_positions_m, predict_duration_s, stops_needed
from procedures.live.station import Station, open_station

_SPARE_DISK_BYTES = 50 * 2**20


def check(
    bench: Bench, out: str | PathLike[str] = ".", *, radar: Radar | None = None, rail: Rail | None = None
) -> list[Check]:
    """Test the settings, the devices, a trial capture and the disk at `out`. The rail does not move."""
    checks = check_settings(bench, Path(out))
    if failures(checks):
        return checks
    with open_station(bench, radar, rail) as station:
        return checks + check_devices(station)


def check_settings(bench: Bench, out: Path, n_stops_done: int = 0) -> list[Check]:
    """The checks that need no device."""
    waveform, options, n_captures = (
        quantise(waveform_of(bench)),
        options_of(bench),
        len(plan_positions_m(bench, 0)),
    )
    chirp, broken = waveform.chirp, limits_broken(waveform)
    reach_m = USABLE_RANGE_FRACTION * chirp.max_range_m
    summary = f"{chirp.range_resolution_m * 1e3:.0f} mm resolution, out to {reach_m:.1f} m"
    if max(options.range_m or 0, options.far_field_m or 0) > reach_m:
        broken.append(f"it sees only {reach_m:.1f} m, which is nearer than the target")
    capture_bytes = waveform.n_frames * waveform.n_loops * len(waveform.tx_order) * 16 * chirp.n_samples * 4
    needed_bytes = (n_captures - n_stops_done + bench.sweep.retries) * capture_bytes + _SPARE_DISK_BYTES
    free_bytes = shutil.disk_usage(
        next(path for path in (out, *out.absolute().parents) if path.exists())
    ).free
    return [
        checked("chirp", not broken, "; ".join(broken) or summary, "Change the chirp section."),
        _check_plan(bench, plan_positions_m(bench, 0)),
        checked(
            "disk space",
            free_bytes >= needed_bytes,
            f"{needed_bytes / 1e6:,.0f} MB needed, {free_bytes / 1e6:,.0f} MB free",
            "Free some space, or record fewer loops.",
        ),
    ]


def check_devices(station: Station, positions_m: list[float] | None = None) -> list[Check]:
    """Connect to both devices and take a trial capture. A radar that is already up is left as it is."""
    bench = station.bench
    try:
        info = station.connect_rail()
        positions_m = positions_m or plan_positions_m(bench, station.centre_m())
    except DeviceError as error:
        return [Check("rail", "fail", "not ready", str(error), True)]
    checks = [checked("rail", not info.warnings, info.identity, " ".join(info.warnings), "warn")]
    checks += [_check_travel(bench, info, positions_m), _check_grid(bench, info, positions_m)]
    if failures(checks):
        return checks
    try:
        if not station.n_bring_ups:
            station.bring_up()
        shot, trial, _ = station.look()
    except DeviceError as error:
        return [*checks, Check("radar", "fail", "not ready", str(error), True)]
    temperatures = f", {max(shot.temperatures_c):.0f} C" if shot.temperatures_c else ""
    duration_s = predict_duration_s(bench, positions_m, shot.duration_s, info.speed_m_per_s)
    duration = Check("duration", "pass", f"about {minutes_and_seconds(duration_s)}, after homing")
    return [*checks, Check("radar", "pass", f"four chips configured{temperatures}"), *trial, duration]


def _check_travel(bench: Bench, info: RailInfo, positions_m: list[float]) -> Check:
    low_m, high_m = min(positions_m) - bench.sweep.backlash_mm / 1e3, max(positions_m)
    finding = f"the plan spans {low_m * 1e3:.1f} to {high_m * 1e3:.1f} mm"
    if info.travel_m is None:
        return Check(
            "travel",
            "warn",
            f"{finding} of an unknown travel",
            "Make sure that it fits, or set rail.travel_mm.",
        )
    fits = info.travel_m[0] < low_m and high_m < info.travel_m[1]
    finding += f" of {info.travel_m[0] * 1e3:.0f} to {info.travel_m[1] * 1e3:.0f}"
    return checked("travel", fits, finding, "Move sweep.centre_mm, or plan fewer stops.")


def _objection(bench: Bench, positions_m: FloatArray) -> str:
    """What the method would say of these positions after the sweep; empty if it takes them."""
    try:
        method_of(bench).check_plan(array_of(bench), positions_m)
    except InputError as refusal:
        return str(refusal)
    return ""


def _check_plan(bench: Bench, positions_m: list[float]) -> Check:
    n_stops, n_needed = len(positions_m) - 1, stops_needed(bench)
    cure = f"The method needs {n_needed}." if n_stops < n_needed else _objection(bench, np.array(positions_m))
    return checked("plan", not cure, f"{n_stops} stops and a revisit", cure)


def _check_grid(bench: Bench, info: RailInfo, positions_m: list[float]) -> Check:
    """The motor stops on whole steps only, which may spoil a sound plan."""
    reached_m = (
        np.round(np.divide(positions_m, info.step_m)) * info.step_m if info.step_m else np.array(positions_m)
    )
    finding = f"stops lie within {np.abs(reached_m - positions_m).max() * 1e6:.1f} um of their planned places"
    objection = _objection(bench, reached_m)
    return checked("step grid", not objection, finding, f"Use finer microsteps. {objection}")
