"""wide: every antenna's response over azimuth, elevation and frequency, from sweeps of an ordinary room."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from labcal.diagnostics import limits
from labcal.diagnostics.board import grade_separability
from labcal.diagnostics.motion import require_motion
from labcal.errors import InputError
from labcal.methods.method import Method
from labcal.methods.options import OF_TARGET, MethodOptions
from labcal.methods.scene_start import SCENE_CAUSES
from labcal.methods.wide.accuracy import assess_wide, boresight_sigmas, echo_directions
from labcal.methods.wide.board import Tables, describe_board
from labcal.methods.wide.checks import check_runs
from labcal.methods.wide.fit import WideFit, fit_board
from labcal.methods.wide.horizon import Horizon, horizon_of_post, horizon_of_wall
from labcal.methods.wide.places import LEAST_CHANNELS, aliasing, check_plan, require_line_and_places, shortage
from labcal.methods.wide.post import fit_post, with_bias_of_post
from labcal.methods.wide.scanner import split_rows
from labcal.methods.wide.start import Start, find_start
from labcal.methods.wide.state import Run
from labcal.model.sweep import Sweep
from labcal.results.estimate import Estimate, JointFit
from labcal.results.quality import Finding, Findings, UnusableSweep

NEAREST_ECHO_M = 1.5
_LEAST_ECHOES = 3


def estimate_wide(sweeps: Sequence[Sweep], options: Sequence[MethodOptions], findings: Findings) -> Estimate:
    """See `scene` for the model. What all antennas share cannot be told from the scene, and is left out."""
    sweeps, other_rows = zip(*map(split_rows, sweeps), strict=True)
    _require_usable(sweeps)
    too_few = shortage(sweeps[0])
    try:
        estimate = _estimate(sweeps, other_rows, options, findings)
    except UnusableSweep as cause:
        raise UnusableSweep(f"{too_few} {cause}".strip()) from cause
    if too_few and findings.failures:
        findings.found.insert(0, Finding("method", "fail", too_few))
    return estimate


def _estimate(
    sweeps: Sequence[Sweep],
    other_rows: Sequence[tuple[Sweep, ...]],
    options: Sequence[MethodOptions],
    findings: Findings,
) -> Estimate:
    nearest_m = options[0].far_field_m or NEAREST_ECHO_M
    of_run = [Findings(unused=findings.unused) for _ in sweeps]
    starts = [find_start(sweep, nearest_m, own) for sweep, own in zip(sweeps, of_run, strict=True)]
    for sweep, own in zip(sweeps, of_run, strict=True):
        require_motion(sweep, own)
    fit = fit_board(_with_same_channels(starts, other_rows), findings.on_progress)
    if len(echo_directions(fit)[0]) < _LEAST_ECHOES:
        raise UnusableSweep(
            f"Hardly any echo beyond {nearest_m:g} m fits a still scene. Face more objects. {SCENE_CAUSES}"
        )

    view, stops = fit.runs[0].view, check_runs(fit, of_run, nearest_m, findings)
    tables = describe_board(fit.board, view)
    grade_separability(tables.channels, findings, limits.SEPARABILITY_DEG, SCENE_CAUSES)
    if findings.failures:  # A failed fit states no accuracy.
        return Estimate(channels=tables.channels, patterns=tables.patterns, band=tables.band, stops=stops)

    post = fit_post(_as_measured(fit.runs[0]), options[0], findings)
    horizon = _find_horizon(fit, tables, post, findings)
    if horizon:
        tables = describe_board(fit.board, view, horizon.up_sine)
    accuracy = assess_wide(fit, tables, horizon.up_sine if horizon else None, findings)
    return Estimate(
        channels=with_bias_of_post(tables.channels, post) if post else tables.channels,
        range_bias_is_absolute=bool(post and post.range_bias_is_absolute),
        elevation_is_absolute=bool(horizon),
        target_m=post.target_m if post else None,
        patterns=tables.patterns,
        band=tables.band,
        detail=tables.detail,
        near_patterns=tables.near_patterns,
        accuracy=accuracy,
        stops=stops,
        joint=JointFit(boresight_sigmas(fit, accuracy)),
    )


def _require_usable(sweeps: Sequence[Sweep]) -> None:
    if any(sweep.chirp != sweeps[0].chirp for sweep in sweeps):
        raise InputError("wide fits runs together only if they were recorded with one chirp.")
    for sweep in sweeps:
        require_line_and_places(sweep.array, sweep.positions_m)
        if objection := aliasing(sweep.array, sweep.positions_m):
            raise UnusableSweep(objection)


def _with_same_channels(starts: Sequence[Start], other_rows: Sequence[tuple[Sweep, ...]]) -> list[Start]:
    live = np.logical_and.reduce([start.view.live for start in starts])
    if (n_live := np.count_nonzero(live & starts[0].view.sweep.array.on_line)) < LEAST_CHANNELS:
        raise UnusableSweep(f"Only {n_live} channels see the scene, and wide needs {LEAST_CHANNELS}.")
    return [
        replace(start, view=replace(start.view, live=live, other_rows=rows))
        for start, rows in zip(starts, other_rows, strict=True)
    ]


def _as_measured(run: Run) -> Sweep:
    """A speed is known less well than a count of steps."""
    sweep = run.view.sweep
    return replace(sweep, positions_m=sweep.positions_m * run.mount.stretch) if sweep.is_scan else sweep


def _find_horizon(fit: WideFit, tables: Tables, post: Estimate | None, findings: Findings) -> Horizon | None:
    view = fit.runs[0].view
    if view.other_rows:
        findings.note("One row of the scan was fitted. The others gave the objects' heights and the horizon.")
        return Horizon(0.0, np.inf)
    if not view.sees_heights:
        return None
    if post and (horizon := horizon_of_post(tables, view, post)):
        findings.note(f"Elevation counts from the target at {horizon.range_m:.2f} m.")
    elif horizon := horizon_of_wall(fit):
        findings.note(
            f"The flat echo at {horizon.range_m:.1f} m was taken for an upright wall. It fixes the horizon."
        )
    else:
        findings.note(
            "Elevation is relative: it counts from the objects' mean height, which may be some degrees off "
            "level. To fix it, face an upright wall, or stand a post 1 m ahead and give its --radius."
        )
    return horizon


WIDE = Method(
    options=(*OF_TARGET, "far_field_m"),
    estimate=lambda sweep, options, findings: estimate_wide([sweep], [options], findings),
    estimate_together=estimate_wide,
    advice="Good at every azimuth. Face a still, furnished room, with objects from far left to far right, "
    "2 m away or more.",
    check_plan=check_plan,
    has_target=False,
    nearest_echo_m=NEAREST_ECHO_M,
)
