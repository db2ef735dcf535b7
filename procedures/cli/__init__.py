"""The `labcal` command: parse, call, print."""

import errno
import io
import logging
import signal
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from typing import Annotated

import typer

from labcal import DeviceError, InputError
from procedures.cli import bench, calibrate, use
from procedures.terminal import LogToTerminal, err

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
for command in (
    bench.demo,
    bench.init,
    bench.check,
    bench.sweep,
    bench.operate,
    bench.sim,
    calibrate.calibrate,
    calibrate.verify,
    calibrate.compare,
    calibrate.report,
    calibrate.export,
    use.inspect,
    use.detect,
    use.image,
    use.apply,
    use.iq,
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(version("labcal"))
        raise typer.Exit


@app.callback()
def _labcal(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Calibrate an FMCW MIMO radar on a rail. Start with: labcal demo

    Exit status: 0 done, 1 the verdict is fail, 2 bad usage or input, 3 a device fault, 130 interrupted.
    """


def _prepare_process() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # A Windows code page cannot show every file name.
    # A closed terminal or a polite kill must stop the rail too, so they count as Ctrl-C. nohup is respected.
    for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) == signal.SIG_DFL:
            signal.signal(getattr(signal, name), signal.default_int_handler)
    warnings.filterwarnings("ignore", module="asyncssh")
    logger = logging.getLogger("labcal")
    logger.handlers = [LogToTerminal()]
    logger.setLevel(logging.INFO)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    _prepare_process()
    try:
        app(arguments, prog_name="labcal")
    except SystemExit as leaving:
        return int(leaving.code or 0)
    except (InputError, DeviceError) as error:
        err.print(f"Error: {error}", style="red")
        return 3 if isinstance(error, DeviceError) else 2
    except OSError as error:
        cure = "Free some space." if error.errno == errno.ENOSPC else "Check the path and its permissions."
        err.print(f"Error: {error.filename or 'A file'}: {error.strerror or error}. {cure}", style="red")
        return 2
    return 0
