"""The commands for single actions at the bench: watch, stream, capture, home and move."""

from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

import procedures
from drivers import read_calibration
from procedures import load_bench
from procedures.cli.arguments import BenchFile, Cal, OptionalCal, refuse_with
from procedures.live.checks import failures
from procedures.ui.summary import print_checks
from procedures.ui.terminal import ask, print_json
from procedures.ui.terminal import out as console
from procedures.ui.watching import open_page, show_targets

PagePort = Annotated[int, Option(min=0, max=65_535, help="On 127.0.0.1. Default: any that is free.")]
Browser = Annotated[bool, Option(help="Whether to open the page.")]


def watch(
    bench_file: BenchFile,
    cal: OptionalCal = None,
    port: PagePort = 0,
    browser: Browser = True,
) -> None:
    procedures.watch(
        load_bench(bench_file), read_calibration(cal) if cal else None, port=port, in_browser=browser
    )


def stream(
    bench_file: BenchFile,
    cal: Cal,
    frames: Annotated[int | None, Option(min=1, help="Stop after this many. Default: at Ctrl-C.")] = None,
    watch: Annotated[bool, Option("--watch", help="Also draw the targets in a browser.")] = False,
    port: PagePort = 0,
    browser: Browser = True,
) -> None:
    if not watch:
        refuse_with("no --watch", port=port, no_browser=not browser)
    bench = load_bench(bench_file)
    with (
        open_page(None, port, browser) if watch else nullcontext() as page,
        procedures.open_radar(bench, cal) as radar,
    ):
        for number, frame in enumerate(radar.frames(frames)):
            targets = radar.processor.detect(frame)
            facts = {"frame": number, "time_s": round(radar.time_s, 6), "dropped": radar.n_dropped}
            print_json(facts | {"targets": list(map(asdict, targets))})
            if page:
                show_targets(page, radar, frame, targets)


def capture(
    bench_file: BenchFile,
    out: Annotated[Path, Option(metavar="DIR", help="A new folder.")],
    cal: Annotated[
        Path | None, Option(metavar="FILE", help="Leave this in the folder, refreshed for the capture.")
    ] = None,
) -> None:
    print_checks(checks := procedures.capture(load_bench(bench_file), out, calibration=cal))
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
