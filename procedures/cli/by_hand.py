"""The commands for single actions at the bench: watch, capture, home and move."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

import procedures
from drivers import read_calibration
from procedures import load_bench
from procedures.cli.arguments import BenchFile, OptionalCal
from procedures.live.checks import failures
from procedures.ui.summary import print_checks
from procedures.ui.terminal import ask
from procedures.ui.terminal import out as console


def watch(
    bench_file: BenchFile,
    cal: OptionalCal = None,
    port: Annotated[int, Option(min=0, max=65_535, help="On 127.0.0.1. Default: any that is free.")] = 0,
    browser: Annotated[bool, Option(help="Whether to open the page.")] = True,
) -> None:
    procedures.watch(
        load_bench(bench_file), read_calibration(cal) if cal else None, port=port, in_browser=browser
    )


def capture(bench_file: BenchFile, out: Annotated[Path, Option(metavar="DIR", help="A new folder.")]) -> None:
    print_checks(checks := procedures.capture(load_bench(bench_file), out))
    console.print(f"Saved {out}")
    if failures(checks):
        raise Exit(1)


def home(bench_file: BenchFile) -> None:
    console.print(f"The carriage is at {procedures.home(load_bench(bench_file)) * 1e3:z.3f} mm.")


def move(
    bench_file: BenchFile,
    to_mm: Annotated[
        float | None,
        Option("--to", metavar="MM", help="In the rail's own coordinate. It homes first if it must."),
    ] = None,
    by_mm: Annotated[
        float | None, Option("--by", metavar="MM", help="From where the carriage stands, or was last left.")
    ] = None,
) -> None:
    to_m, by_m = (None if value_mm is None else value_mm / 1e3 for value_mm in (to_mm, by_mm))
    console.print(
        "The carriage is at "
        f"{procedures.move(load_bench(bench_file), to_m=to_m, by_m=by_m, ask=ask) * 1e3:z.3f} mm."
    )
