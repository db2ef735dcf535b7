"""labcal calibrate"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from labcal import MethodOptions
from labcal.files import check_writable
from procedures.cli.arguments import Config, FarField, Force, Height, Json, Method, Range
from procedures.cli.summary import finish
from procedures.replay import replay
from procedures.terminal import progress_bar


def calibrate(
    run: Annotated[Path, Argument(help="A run folder, one capture, or TI's calibrateResults*.mat.")],
    out: Annotated[Path | None, Option(help="The calibration file to write.")] = None,
    method: Method = None,
    range_m: Range = None,
    height_m: Height = 0.0,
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
    """Work out every channel's errors from a recording."""
    options = MethodOptions(
        range_m=range_m,
        target_height_m=height_m,
        far_field_m=far_field_m,
        plane_wave=plane_wave,
        periodogram=periodogram,
    )
    if out:
        check_writable(out, force)
    with progress_bar() as progress:
        calibration = replay(run, method=method, options=options, config=config, progress=progress)
    if out:
        calibration.save(out, overwrite=force)
    finish(calibration, out, as_json)
