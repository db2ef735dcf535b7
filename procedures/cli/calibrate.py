"""labcal calibrate"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from labcal import MethodOptions
from labcal.files import check_writable
from procedures.cli.arguments import Config, FarField, Force, Height, Json, Method
from procedures.cli.results import finish
from procedures.replay import replay
from procedures.terminal import progress_bar


def calibrate(
    runs: Annotated[
        list[Path], Argument(metavar="RUN...", help="A run folder, a capture, or TI's calibrateResults*.mat.")
    ],
    out: Annotated[Path | None, Option(help="The calibration file to write.")] = None,
    method: Method = None,
    ranges_m: Annotated[
        list[float] | None, Option("--range", metavar="METRES", help="To the target; once, or once a run.")
    ] = None,
    height_m: Height = None,
    far_field_m: FarField = None,
    plane_wave: Annotated[
        bool, Option("--plane-wave", help="tc: leave wavefront curvature in, as TI does.")
    ] = False,
    periodogram: Annotated[
        bool, Option("--periodogram", help="tc, nf: do not refine the FFT's peaks.")
    ] = False,
    config: Config = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Work out every channel's errors from a recording, or from several of one board together."""
    shared = MethodOptions(
        target_height_m=height_m, far_field_m=far_field_m, plane_wave=plane_wave, periodogram=periodogram
    )
    each = [replace(shared, range_m=range_m) for range_m in ranges_m or ()] or [shared]
    options = each if len(each) > 1 else each[0]
    if out:
        check_writable(out, force)
    with progress_bar() as progress:
        calibration = replay(*runs, method=method, options=options, config=config, progress=progress)
    if out:
        calibration.save(out, overwrite=force)
    finish(calibration, out, as_json)
