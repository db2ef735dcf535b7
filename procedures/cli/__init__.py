"""The `labcal` command: parse, call, print."""

import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

# Name: (the module here that holds its function, what it does). Only the command that is run is imported.
_COMMANDS = {
    "demo": ("bench", "Calibrate a simulated radar, and score the results against the truth."),
    "init": ("bench", "Write a commented bench.yaml that runs as it is, on the simulator."),
    "check": ("bench", "Test the settings, the devices and a trial capture. The rail does not move."),
    "sweep": ("bench", "Check, home, record every stop and calibrate, unattended."),
    "operate": ("bench", "Be guided through a calibration, step by step."),
    "sim": ("bench", "Serve the simulated devices on loopback, and print their bench file."),
    "calibrate": ("calibrate", "Work out every channel's errors from one recording, or from several."),
    "refresh": ("calibrate", "Renew a calibration after a restart, from one capture of a reflector."),
    "verify": (
        "calibrate",
        "Show whether a calibration works, by a reflector's beam pattern before and after.",
    ),
    "compare": ("calibrate", "Show what changed from one calibration to another, and whether that matters."),
    "report": ("calibrate", "Write a self-contained HTML report. Several calibrations are overlaid."),
    "export": (
        "calibrate",
        "Hand a calibration to TI's scripts, ColoRadar's tools, the SDK or a spreadsheet.",
    ),
    "inspect": ("use", "Say what a capture, configuration, run or calibration holds."),
    "detect": ("use", "Find the range, velocity and azimuth of the targets in one frame."),
    "image": ("use", "Make a MIMO-SAR image by back-projection."),
    "apply": ("use", "Write a capture's frames with the board's errors removed."),
    "iq": ("use", "Measure each receiver's I/Q imbalance, with error bars and the Cramer-Rao bound."),
}


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("labcal"))
        raise typer.Exit


def _labcal(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Calibrate an FMCW MIMO radar on a rail. Start with: labcal demo

    Exit status: 0 done, 1 the verdict is fail, 2 bad usage or input, 3 a device fault, 130 interrupted.
    """


def _build_app(chosen: str | None) -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    app.callback()(_labcal)
    for name, (module, summary) in _COMMANDS.items():
        command = getattr(import_module(f"{__name__}.{module}"), name) if name == chosen else lambda: None
        app.command(name, help=summary, short_help=summary)(command)
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    arguments = sys.argv[1:] if arguments is None else arguments
    chosen = next((word for word in arguments if word in _COMMANDS), None)
    try:
        if chosen:
            from procedures.cli.process import run

            return run(_build_app(chosen), arguments)
        _build_app(None)(arguments, prog_name="labcal")
    except SystemExit as leaving:
        return int(leaving.code or 0)
    return 0
