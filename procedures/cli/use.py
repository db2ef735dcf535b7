"""The commands that look at recordings: inspect, detect, image, apply and iq."""

from dataclasses import asdict, astuple, fields, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

import procedures
from labcal import InputError
from labcal.files import atomic_path, check_writable, write_csv
from labcal.iq.study import FREQUENCIES, SNRS_DB, StudyPoint, run_study
from labcal.processing import Target
from procedures.cli.arguments import (
    Axes,
    Board,
    Cal,
    CaptureFile,
    Config,
    Force,
    Insist,
    Json,
    Moving,
    OptionalCal,
    Refresh,
    Step,
    Turned,
    elevation_of,
    read_options,
    refuse_with,
)
from procedures.ui.terminal import out as console
from procedures.ui.terminal import print_json, print_table, progress_bar, warn

_USUAL_REJECTION_DB = 60.0
_MAP_FILES = "range_doppler.png", "range_azimuth.png"
_STUDY_FILES = "iq_study.csv", "iq_mean.png", "iq_rmse.png"


def inspect(
    path: Path,
    config: Config = None,
    board: Board = None,
    axes: Axes = None,
    step_mm: Step = None,
    as_json: Json = False,
) -> None:
    facts = procedures.inspect(path, read_options(config, board, axes, step_mm))
    if as_json:
        print_json(facts)
        return
    for name, value in facts.items():
        if name != "warnings":
            text = " ".join(map(str, value)) if isinstance(value, list) else _cell(value)
            console.print(f"{name:<28}{text}")
    for text in facts["warnings"]:
        console.print(f"Warning: {text}", style="yellow")


def _cell(value: Any, digits: int = 6) -> str:
    return ("" if np.isnan(value) else f"{value:.{digits}g}") if isinstance(value, float) else str(value)


def _write_records(path: Path, kind: Any, rows: list[Any], overwrite: bool) -> None:
    lines = [[field.name for field in fields(kind)], *(map(_cell, astuple(row)) for row in rows)]
    write_csv(path, lines, overwrite)


def detect(
    capture: CaptureFile,
    cal: OptionalCal = None,
    frame: Annotated[int | None, Option(help="Counted from 0. Default: the first settled one.")] = None,
    monostatic: Annotated[
        bool, Option("--monostatic", help="Take each TX-RX pair as one antenna, and targets as far.")
    ] = False,
    refresh: Refresh = False,
    csv: Annotated[Path | None, Option(metavar="FILE", help="Save the targets.")] = None,
    maps: Annotated[
        Path | None, Option(metavar="DIR", help="Save range-Doppler and range-azimuth pictures.")
    ] = None,
    config: Config = None,
    board: Board = None,
    axes: Axes = None,
    insist: Insist = False,
    force: Force = False,
    as_json: Json = False,
) -> None:
    for path in (*([csv] if csv else ()), *(maps / name for name in _MAP_FILES if maps)):
        check_writable(path, force)
    found = procedures.detect(
        capture,
        cal,
        frame=frame,
        monostatic=monostatic,
        refresh=refresh,
        reading=read_options(config, board, axes, insist=insist),
    )
    if csv:
        _write_records(csv, Target, found.targets, force)
    if maps:
        from procedures.report.canvas import save_picture
        from procedures.report.pictures import detection_maps

        for name, figure in detection_maps(found).items():
            save_picture(figure, maps / name, force)
    if as_json:
        print_json([asdict(target) for target in found.targets])
    else:
        rows = [
            [
                f"{value:z.{places}f}".replace("nan", "-")
                for value, places in zip(astuple(one), (3, 3, 2, 1, 1, 3, 3, 3), strict=True)
            ]
            for one in found.targets
        ]
        headings = ["range, m", "velocity, m/s", "azimuth, deg", "SNR, dB", "elevation, deg"]
        print_table([*headings, "x, m", "y, m", "z, m"], rows)


def image(
    run: Annotated[Path, Argument(help="A sweep.")],
    cal: OptionalCal = None,
    out: Annotated[Path, Option(metavar="PNG", help="The array is saved beside it, as .npz.")] = Path(
        "image.png"
    ),
    range_m: Annotated[
        float | None, Option("--range", metavar="METRES", help="Default: the strongest echo's.")
    ] = None,
    size_m: Annotated[
        float | None, Option("--size", metavar="METRES", help="Default: 0.7 times the range.")
    ] = None,
    pixels: Annotated[int, Option(help="Along each side.")] = 256,
    turned_deg: Turned = None,
    rail_reversed: Annotated[bool, Option("--rail-reversed", help="Positions grow toward -x.")] = False,
    refresh: Refresh = False,
    config: Config = None,
    board: Board = None,
    axes: Axes = None,
    step_mm: Step = None,
    row_step_mm: Annotated[
        float | None, Option(help="The spacing of a raster's rows: files, an array's axis, or --rows.")
    ] = None,
    rows: Annotated[int | None, Option(help="How many equal rows the one file holds.")] = None,
    serpentine: Annotated[
        bool, Option("--serpentine", help="Every other row was recorded backward.")
    ] = False,
    moving: Moving = False,
    insist: Insist = False,
    force: Force = False,
) -> None:
    from procedures.report.canvas import check_picture_name, save_picture
    from procedures.report.pictures import sar_picture

    png = check_picture_name(out if out.suffix not in ("", ".npz") else out.with_suffix(".png"))
    arrays = out.with_suffix(".npz")
    for path in (png, arrays):
        check_writable(path, force)
    if moving:
        refuse_with("--moving", turned=turned_deg, rail_reversed=rail_reversed)
    reading = read_options(config, board, axes, step_mm, moving, insist)
    row_step_m = None if row_step_mm is None else row_step_mm / 1e3
    reading = replace(reading, row_step_m=row_step_m, n_rows=rows, serpentine=serpentine)
    with progress_bar() as progress:
        made = procedures.image(
            run,
            cal,
            range_m=range_m,
            size_m=size_m,
            n_pixels=pixels,
            turned_deg=turned_deg,
            rail_reversed=rail_reversed,
            refresh=refresh,
            reading=reading,
            progress=progress,
        )
    with atomic_path(arrays, force) as scratch:
        np.savez(scratch, image=made.values, x_m=made.x_m, rows_m=made.rows_m, row_axis=made.row_axis)
    save_picture(sar_picture(made), png, force)
    console.print(f"Saved {png} and {arrays}: x against {made.row_axis}, about {made.range_m:.3f} m.")


def apply(
    capture: CaptureFile,
    cal: Cal,
    out: Annotated[Path, Option(metavar="FILE", help="Ends in .npy or .mat.")] = Path("calibrated.npy"),
    gate_m: Annotated[
        float | None, Option("--gate", metavar="METRES", help="High-pass away all that is nearer.")
    ] = None,
    elevation: Annotated[
        str,
        Option(
            metavar="DEGREES|auto",
            help="Where the patterns are to be right; auto: at each strong echo's own.",
        ),
    ] = "0",
    focus: Annotated[
        bool, Option("--focus", help="Also remove the wavefront's curvature and the transmitters' turns.")
    ] = False,
    refresh: Refresh = False,
    config: Config = None,
    board: Board = None,
    axes: Axes = None,
    insist: Insist = False,
    force: Force = False,
) -> None:
    reading = read_options(config, board, axes, insist=insist)
    with progress_bar() as progress:
        shape = procedures.apply(
            capture,
            cal,
            out,
            gate_m=gate_m,
            elevation_deg=elevation_of(elevation),
            focus=focus,
            refresh=refresh,
            overwrite=force,
            reading=reading,
            progress=progress,
        )
    order = (
        f"sample, rx, tx, loop, frame) = {shape[::-1]}"
        if out.suffix.lower() == ".mat"
        else f"frame, loop, tx, rx, sample) = {shape}"
    )
    console.print(f"Saved {out}: ({order}")


def iq(
    capture: Annotated[Path | None, Argument(metavar="[CAPTURE]", help="A capture or a run.")] = None,
    tone: Annotated[bool, Option("--tone", help="Maximum likelihood, for a scene with one echo.")] = False,
    rejection_db: Annotated[
        float, Option("--rejection", metavar="DB", help="The image rejection to plan for.")
    ] = _USUAL_REJECTION_DB,
    study: Annotated[bool, Option("--study", help="Run the paper's Monte Carlo experiment instead.")] = False,
    out: Annotated[Path, Option(metavar="DIR", help="Where the study's table and pictures go.")] = Path(),
    config: Config = None,
    axes: Axes = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    if study == (capture is not None):
        raise InputError("Give either a capture or --study.")
    if study:
        refuse_with(
            "--study", tone=tone, rejection=rejection_db != _USUAL_REJECTION_DB, config=config, axes=axes
        )
    else:
        refuse_with("a capture", out=out != Path(), force=force)
    if capture is None:
        _study(out, force, as_json)
        return
    result = procedures.measure_iq(
        capture, single_tone=tone, wanted_db=rejection_db, reading=read_options(config, axes=axes)
    )
    if as_json:
        print_json(result)
    elif result["cannot_tell"]:
        console.print(f"The data cannot tell, so nothing would be corrected. {result['cannot_tell']}")
    else:
        cells = (
            "{rx}|{gain:.4f} +- {gain_sigma:.4f}|{gain_bound:.4f}|{phase_deg:+.3f} +- {phase_sigma_deg:.3f}"
            "|{phase_bound_deg:.3f}|{rejection_before_db:.0f}|{rejection_after_db:.0f}"
        )
        rows = [cells.format(**receiver).split("|") for receiver in result["receivers"]]
        print_table(["RX", "g", "bound", "phi, deg", "bound", "rejection, dB", "after"], rows)
        chosen = [str(receiver["rx"]) for receiver in result["receivers"] if receiver["significant"]]
        console.print(
            f"Significant in RX {', '.join(chosen)}."
            if chosen
            else "None is significant, so nothing would be corrected."
        )
        console.print(
            f"By the bound, {rejection_db:g} dB takes {result['captures_needed']} capture(s) like this one."
        )


def _study(folder: Path, force: bool, as_json: bool) -> None:
    from procedures.report.canvas import save_picture
    from procedures.report.pictures import study_figures

    for name in _STUDY_FILES:
        check_writable(folder / name, force)
    points: list[StudyPoint] = []
    with progress_bar() as progress:
        for point in run_study():
            points.append(point)
            progress("Trials", len(points), 2 * len(FREQUENCIES) * len(SNRS_DB))
    _write_records(folder / _STUDY_FILES[0], StudyPoint, points, force)
    for name, figure in study_figures(points).items():
        save_picture(figure, folder / name, force)
    if as_json:
        print_json([asdict(point) for point in points])
        return
    console.print("RMSE over the Cramer-Rao bound, for g / phi (simulated, 1000 trials):")
    rows = {
        (point.estimator, f"{point.frequency:g}"): list[str]()
        for point in sorted(points, key=lambda point: point.estimator)
    }
    for point in (point for point in points if point.snr_db % 10 == 0):
        ratios = point.rmse_gain / point.bound_gain, point.rmse_phase_deg / point.bound_phase_deg
        rows[point.estimator, f"{point.frequency:g}"].append("{:.2f} / {:.2f}".format(*ratios))
    print_table(
        ["estimator", "nu", *(f"{snr_db} dB" for snr_db in SNRS_DB[::2])],
        [[*key, *row] for key, row in rows.items()],
    )
    warn(f"Saved {', '.join(_STUDY_FILES)} in {folder}")
