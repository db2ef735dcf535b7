"""The command that tests a calibration on new data: verify."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option

import procedures
from drivers import read_calibration
from labcal import InputError, Quality
from labcal.diagnostics.validation.sweep import Proof
from labcal.files import check_writable
from labcal.processing import BeamPattern
from procedures.bench.derived_settings import array_of
from procedures.bench.file import is_bench_file, load_bench
from procedures.bench.simulation import after_restart
from procedures.cli.arguments import (
    Axes,
    Board,
    Cal,
    Config,
    Force,
    Insist,
    Json,
    Moving,
    Range,
    Refresh,
    Step,
    read_options,
    refuse_with,
)
from procedures.cli.results import finish_with_verdict
from procedures.live.by_hand import capture_from
from procedures.offline.correction import with_board_of
from procedures.offline.recording import ReadOptions
from procedures.progress import Progress
from procedures.ui.terminal import ask, progress_bar


def verify(
    run: Annotated[
        Path,
        Argument(help="A new sweep of a room, a new capture of a reflector, or a bench file to record with."),
    ],
    cal: Cal,
    sweep: Annotated[
        bool, Option("--sweep", help="Use the room, not a reflector. With a bench file, this moves the rail.")
    ] = False,
    out: Annotated[
        Path | None, Option(metavar="RUN", help="Keep a bench file's sweep in this folder.")
    ] = None,
    refresh: Refresh = False,
    background: Annotated[
        Path | None, Option(metavar="CAPTURE", help="The same room without the reflector, to subtract.")
    ] = None,
    range_m: Range = None,
    azimuth_deg: Annotated[
        float | None, Option("--azimuth", metavar="DEGREES", help="Where the reflector stands.")
    ] = None,
    taper: Annotated[str, Option(help="kaiser or none.")] = "kaiser",
    reflectors: Annotated[int, Option(help="How many share that range.")] = 1,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Save the result's picture, as .png, .pdf or .svg.")
    ] = None,
    config: Config = None,
    board: Board = None,
    axes: Axes = None,
    step_mm: Step = None,
    moving: Moving = False,
    insist: Insist = False,
    force: Force = False,
    as_json: Json = False,
) -> None:
    if plot:
        from procedures.report.canvas import check_picture_name

        check_writable(check_picture_name(plot), force)
    reading = read_options(config, board, axes, step_mm, moving, insist)
    records_sweep = sweep and is_bench_file(run)
    if sweep or moving:  # Refused before anything moves.
        flag = "--sweep" if sweep else "--moving"
        refuse_with(flag, range=range_m, azimuth=azimuth_deg is not None, background=background)
        refuse_with(flag, taper=taper != "kaiser", reflectors=reflectors != 1)
    if records_sweep:
        refuse_with("a bench file", config=config, board=board, axes=axes, step_mm=step_mm, moving=moving)
    elif is_bench_file(run):
        refuse_with("a bench file and no --sweep", out=out, moving=moving)
    else:
        refuse_with("a recording", out=out)
    with (
        progress_bar() as progress,
        _swept(run, cal, out, progress) if records_sweep else capture_from(run) as taken,
    ):
        result = procedures.verify(
            taken,
            cal,
            range_m=range_m,
            azimuth_deg=azimuth_deg,
            taper=taper,
            n_reflectors=reflectors,
            reading=reading,
            background=background,
            as_sweep=sweep or None,
            refresh=refresh,
            progress=progress,
        )
    if plot and (result.proof or result.after):
        from procedures.report.canvas import save_picture
        from procedures.report.proof import verification_figure

        save_picture(verification_figure(result), plot, force)
    if result.proof:
        _finish_proof(result.quality, result.proof, as_json)
    elif result.before and result.after:
        _finish_reflector(result.quality, {"before": result.before, "after": result.after}, taper, as_json)
    else:
        finish_with_verdict(result.quality, "nothing measured", ([], []), {} if as_json else None)


@contextmanager
def _swept(bench_file: Path, cal: Path, out: Path | None, progress: Progress) -> Iterator[Path]:
    bench = after_restart(load_bench(bench_file)).changed({"calibration": {"method": "none"}})
    with_board_of(bench_file, cal, ReadOptions(board=array_of(bench)))
    if read_calibration(cal).quality.verdict == "fail":
        raise InputError(f"{cal} is a calibration that failed, so there is nothing to verify.")
    with tempfile.TemporaryDirectory(prefix="labcal-") as scratch:
        folder = out or Path(scratch) / "sweep"
        procedures.sweep(bench, folder, progress=progress, ask=ask)
        yield folder


def _finish_proof(quality: Quality, proof: Proof, as_json: bool) -> None:
    headline = (
        "{phase_error_deg:.1f} deg of phase error left, {promised_phase_error_deg:.1f} promised".format(
            **quality.figures
        )
    )
    columns = {"measured": proof.measured_deg, "floor": proof.floor_deg, "promised": proof.promised_deg}
    details = {"edges_deg": proof.edges_deg.tolist()} | {
        f"{name}_deg": one.tolist() for name, one in columns.items()
    }
    if proof.plain_deg is not None:
        headline += f"; one number per channel leaves {quality.figures['plain_phase_error_deg']:.1f}"
        columns["one number per channel"], details["plain_deg"] = proof.plain_deg, proof.plain_deg.tolist()
    rows = [
        [f"{low:.0f} to {high:.0f}", *(f"{value:.1f}" if np.isfinite(value) else "-" for value in values)]
        for (low, high), *values in zip(pairwise(proof.edges_deg), *columns.values(), strict=True)
    ]
    table = ["azimuth, deg", *columns], rows
    finish_with_verdict(quality, headline, table, {"by_azimuth": details} if as_json else None)


def _finish_reflector(quality: Quality, patterns: dict[str, BeamPattern], taper: str, as_json: bool) -> None:
    rows = [
        [
            name,
            f"{one.peak_sidelobe_db:.1f}",
            f"{one.beam_width_deg:.2f}",
            ", ".join(f"{angle:z.2f}" for angle in one.pointing_deg),
        ]
        for name, one in patterns.items()
    ]
    table = ["", "peak sidelobe, dB", "beam width, deg", "pointing, deg"], rows
    keys = "peak_sidelobe_db", "beam_width_deg", "pointing_deg"
    details = {name: {key: getattr(one, key) for key in keys} for name, one in patterns.items()}
    headline = f"reflector at {quality.figures['range_m']:.2f} m, taper {taper}"
    finish_with_verdict(quality, headline, table, details if as_json else None)
