"""The commands that judge a calibration: verify, compare and report."""

from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option

import labcal
import procedures
from drivers import read_calibration
from labcal import InputError
from labcal.files import check_writable
from procedures.cli.arguments import (
    Axes,
    Board,
    Cal,
    Config,
    Force,
    Json,
    Range,
    Step,
    read_options,
    refuse_with,
)
from procedures.cli.results import finish_with_verdict
from procedures.live.by_hand import capture_from
from procedures.live.sweep import CALIBRATION_FILE
from procedures.offline.recording import given_array
from procedures.report import REPORT_FILE
from procedures.ui.terminal import out as console
from procedures.ui.terminal import progress_bar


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
