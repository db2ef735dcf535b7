"""The commands that make, judge and hand on a calibration."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Exit, Option

import labcal
import procedures
from drivers import export_calibration, read_calibration, read_config
from drivers.formats.calibrations.table import FORMATS
from labcal import InputError, MethodOptions
from labcal.files import check_writable
from labcal.methods.table import TABLE
from procedures.cli.arguments import (
    Axes,
    Board,
    Cal,
    Config,
    FarField,
    Force,
    Height,
    Json,
    Method,
    Radius,
    Range,
    Step,
    read_options,
    refuse_with,
)
from procedures.cli.results import finish, finish_with_verdict
from procedures.live.by_hand import capture_from
from procedures.live.sweep import CALIBRATION_FILE
from procedures.offline.batch import SUMMARY_FILE
from procedures.offline.recording import given_array
from procedures.report import REPORT_FILE
from procedures.ui.terminal import out as console
from procedures.ui.terminal import print_json, print_table, progress_bar, warn

_FLAG_OF = {
    "range_m": "--range",
    "target_height_m": "--height",
    "target_radius_m": "--radius",
    "far_field_m": "--far-field",
    "plane_wave": "--plane-wave",
    "periodogram": "--periodogram",
}


def calibrate(
    runs: Annotated[
        list[Path], Argument(metavar="RUN...", help="A run folder, a capture, or TI's calibrateResults*.mat.")
    ],
    out: Annotated[Path | None, Option(help="The calibration file to write; with --each, a folder.")] = None,
    method: Method = None,
    ranges_m: Annotated[
        list[float] | None, Option("--range", metavar="METRES", help="To the target; once, or once a run.")
    ] = None,
    height_m: Height = None,
    radius_m: Radius = None,
    far_field_m: FarField = None,
    plane_wave: Annotated[
        bool, Option("--plane-wave", help="tc: leave wavefront curvature in, as TI does.")
    ] = False,
    periodogram: Annotated[
        bool, Option("--periodogram", help="tc, nf: do not refine the FFT's peaks.")
    ] = False,
    empty_scene: Annotated[
        Path | None, Option(metavar="CAPTURE", help="Take the leakage from this capture.")
    ] = None,
    each: Annotated[bool, Option("--each", help="Calibrate every run by itself, on all cores.")] = False,
    config: Config = None,
    board: Board = None,
    axes: Axes = None,
    step_mm: Step = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    shared = MethodOptions(
        target_height_m=height_m,
        target_radius_m=radius_m,
        far_field_m=far_field_m,
        plane_wave=plane_wave,
        periodogram=periodogram,
    )
    options = [replace(shared, range_m=range_m) for range_m in ranges_m or ()] or [shared]
    reading = read_options(config, board, axes, step_mm)
    if each:
        if out is None or len(options) > 1 or empty_scene:
            raise InputError("--each needs --out DIR, and takes one --range at most and no --empty-scene.")
        with progress_bar() as progress:
            rows = procedures.replay_each(
                runs,
                out,
                method=method,
                options=options[0],
                reading=reading,
                overwrite=force,
                progress=progress,
            )
        if as_json:
            print_json(rows)
        else:
            keys = "run", "verdict", "method", "channels", "reason"
            print_table(keys, [[str(row.get(key, "")) for key in keys] for row in rows])
            console.print(f"Saved {out / SUMMARY_FILE}")
        raise Exit(int(any(row["verdict"] in ("fail", "error") for row in rows)))
    if out:
        check_writable(out, force)
    with progress_bar() as progress:
        calibration = procedures.replay(
            *runs,
            method=method,
            options=options if len(options) > 1 else options[0],
            reading=reading,
            empty_scene=empty_scene,
            progress=progress,
        )
    for flag in unused_flags(calibration.method, options[0]):
        warn(f"{flag} does not apply to the method {calibration.method}, and was not used.")
    if out:
        calibration.save(out, overwrite=force)
    finish(calibration, out, as_json)


def unused_flags(method: str, options: MethodOptions) -> list[str]:
    """Scripts written for an earlier release pass these to any method, so they are named but not refused."""
    used = set().union(*(TABLE[name].options for name in method.split("+")))
    is_given = {
        name: getattr(options, name) is not None and getattr(options, name) is not False for name in _FLAG_OF
    }
    return [flag for name, flag in _FLAG_OF.items() if is_given[name] and name not in used]


def refresh(
    capture: Annotated[
        Path, Argument(help="A still capture of a reflector, or a bench file to take one with.")
    ],
    cal: Cal,
    out: Annotated[Path | None, Option(help="The calibration file to write.")] = None,
    range_m: Range = None,
    config: Config = None,
    board: Board = None,
    axes: Axes = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    if out:
        check_writable(out, force)
    with capture_from(capture) as taken:
        renewed = procedures.refresh(taken, cal, range_m=range_m, reading=read_options(config, board, axes))
    if renewed.quality.verdict == "fail":  # Nothing is saved, so that --force cannot cost the old one.
        finish_with_verdict(renewed.quality, "not refreshed", ([], []), {} if as_json else None)
    if out:
        renewed.save(out, overwrite=force)
    finish(renewed, out, as_json)


def verify(
    run: Annotated[Path, Argument(help="A new capture of a reflector, or a bench file to take one with.")],
    cal: Cal,
    range_m: Range = None,
    azimuth_deg: Annotated[
        float | None, Option("--azimuth", metavar="DEGREES", help="Where the reflector stands.")
    ] = None,
    taper: Annotated[str, Option(help="kaiser or none.")] = "kaiser",
    reflectors: Annotated[int, Option(help="How many share that range.")] = 1,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Save the beam patterns, as .png, .pdf or .svg.")
    ] = None,
    config: Config = None,
    board: Board = None,
    axes: Axes = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    if plot:
        from procedures.report.canvas import check_picture_name

        check_writable(check_picture_name(plot), force)
    reading = read_options(config, board, axes)
    with capture_from(run) as taken:
        result = procedures.verify(
            taken,
            cal,
            range_m=range_m,
            azimuth_deg=azimuth_deg,
            taper=taper,
            n_reflectors=reflectors,
            reading=reading,
        )
    patterns = {
        name: pattern for name, pattern in (("before", result.before), ("after", result.after)) if pattern
    }
    if plot and patterns:
        from procedures.report.canvas import save_picture
        from procedures.report.figures import beam_patterns

        save_picture(beam_patterns(patterns), plot, force)
    keys = "peak_sidelobe_db", "beam_width_deg", "pointing_deg"
    rows = [
        [
            name,
            f"{one.peak_sidelobe_db:.1f}",
            f"{one.beam_width_deg:.2f}",
            ", ".join(f"{angle:z.2f}" for angle in one.pointing_deg),
        ]
        for name, one in patterns.items()
    ]
    headline = (
        f"reflector at {result.quality.figures['range_m']:.2f} m, taper {taper}"
        if patterns
        else "no reflector"
    )
    table = ["", "peak sidelobe, dB", "beam width, deg", "pointing, deg"], rows
    details = {name: {key: getattr(one, key) for key in keys} for name, one in patterns.items()}
    finish_with_verdict(result.quality, headline, table, details if as_json else None)


def compare(
    first: Annotated[Path, Argument(metavar="A")],
    second: Annotated[Path, Argument(metavar="B")],
    board: Board = None,
    as_json: Json = False,
) -> None:
    result = labcal.compare(
        read_calibration(first), read_calibration(second), given_array(read_options(board=board))
    )
    phase, gain, bias = result.difference.split()
    details, rows = {}, list[list[str]]()
    for side in ("tx", "rx"):
        terms = np.c_[np.degrees(getattr(phase, side)), getattr(gain, side), getattr(bias, side) * 1e3]
        details[side] = dict(zip(("phase_deg", "gain_db", "range_bias_mm"), terms.T.tolist(), strict=True))
        rows += [
            [f"{side.upper()}{n}", *(f"{value:+z.2f}" for value in row)]
            for n, row in enumerate(terms, 1)
            if np.isfinite(row[0])
        ]
    headline = (
        "they differ by {phase_deg:.2f} deg, {gain_db:.2f} dB and {range_bias_mm:.2f} mm rms, "
        "and by {pointing_deg:.2f} deg in pointing".format(**result.quality.figures)
    )
    table = ["B - A", "phase, deg", "gain, dB", "range bias, mm"], rows
    finish_with_verdict(result.quality, headline, table, details if as_json else None)


def report(
    paths: Annotated[
        list[Path], Argument(metavar="PATH...", help="A run folder, calibration files, or both.")
    ],
    out: Annotated[Path, Option(help="The HTML file to write.")] = Path(REPORT_FILE),
    reflector: Annotated[
        Path | None, Option("--verify", metavar="CAPTURE", help="Measure beam patterns on this.")
    ] = None,
    config: Config = None,
    board: Board = None,
    axes: Axes = None,
    step_mm: Step = None,
    force: Force = False,
) -> None:
    check_writable(out, force)
    reading, runs = read_options(config, board, axes, step_mm), [path for path in paths if path.is_dir()]
    if not runs:
        refuse_with("no run folder", step_mm=step_mm)
    if not runs and not reflector:
        refuse_with("no recording to read", config=config, board=board, axes=axes)
    files = [path / CALIBRATION_FILE if path in runs else path for path in paths]
    loaded = {path: read_calibration(path) for path in files if path.exists() or path.parent not in runs}
    if not loaded:
        raise InputError(
            f"{runs[0]} has no {CALIBRATION_FILE}. Make one with `labcal calibrate`, and name it too."
        )
    with progress_bar() as progress:
        recording = procedures.load_recording(runs[0], reading, progress) if runs else None
    calibrations = {
        f"{one.method} ({Path(*path.parts[-2:]).as_posix()})": one for path, one in loaded.items()
    }
    procedures.write_report(
        calibrations, out, recording=recording, reflector=reflector, reading=reading, overwrite=force
    )
    console.print(f"Saved {out}")


def export(
    cal: Annotated[Path, Argument(help="A calibration of any kind that labcal reads.")],
    form: Annotated[str, Option("--format", help="ti, coloradar, sdk, csv, or steering (.mat or .npz).")],
    out: Annotated[Path | None, Option(help="Default: the name that the other tool expects.")] = None,
    config: Annotated[
        Path | None, Option(help="The chirp to export for. Default: the calibration's own.")
    ] = None,
    azimuth_deg: Annotated[
        float | None,
        Option("--azimuth", metavar="DEGREES", help="Where one number per channel is to be right."),
    ] = None,
    force: Force = False,
) -> None:
    chirp = read_config(config).waveform.chirp if config else None
    out = out or Path(FORMATS[form].file_name if form in FORMATS else form)
    calibration = read_calibration(cal, chirp)
    for assumption in (reason for reason in calibration.quality.reasons if " assumed." in reason):
        warn(assumption)
    for loss in export_calibration(calibration, form, out, chirp, overwrite=force, azimuth_deg=azimuth_deg):
        warn(loss)
    console.print(f"Saved {out}")
