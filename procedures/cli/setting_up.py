"""The commands that need no hardware: init, sim and demo."""

import logging
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import yaml
from threadpoolctl import threadpool_limits
from typer import Argument, Exit, Option

import procedures
from labcal import InputError
from labcal.files import write_text
from procedures import Bench, load_bench
from procedures.bench.derived_settings import radar_cautions
from procedures.bench.file import LIVE_BOARDS, ON_SIMULATOR
from procedures.bench.simulation import pointed_at, simulate
from procedures.cli.arguments import Force, Json
from procedures.live.demo import demo as run_demo
from procedures.live.demo import draw_demo
from procedures.live.run_store import is_unused
from procedures.ui.terminal import err, print_json, print_table, progress_bar
from procedures.ui.terminal import out as console


def init(
    folder: Annotated[Path, Argument(metavar="[DIR]")] = Path(),
    board: Annotated[str, Option(metavar="NAME", help=f"One of {', '.join(LIVE_BOARDS)}.")] = "cascade",
    force: Force = False,
) -> None:
    path = procedures.init_bench(folder, overwrite=force, board=board)
    console.print(f"Wrote {path}. Next: labcal check {path}")
    for caution in radar_cautions(load_bench(path)):
        console.print(caution)


def sim(
    bench_file: Annotated[
        Path | None, Argument(metavar="[BENCH]", help="Take drivers, scene and faults from here.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Also write the bench file here.")] = None,
    force: Force = False,
) -> None:
    bench = load_bench(bench_file) if bench_file else Bench.model_validate(ON_SIMULATOR)
    bench = bench.changed(ON_SIMULATOR)
    with simulate(bench) as simulator:
        served = pointed_at(bench, simulator)
        settings = served.model_dump(mode="json", exclude_defaults=True, exclude={"simulator"})
        # A driver's defaults are its own, so whatever was stated for it is written.
        settings |= served.model_dump(mode="json", exclude_unset=True, include={"radar", "rail"})
        text = yaml.safe_dump({"version": 1, **settings}, sort_keys=False, allow_unicode=True)
        if out:
            write_text(out, text, force)
        print(text, flush=True)
        err.print("Serving. Ctrl-C stops.")
        while True:
            time.sleep(1)


def demo(
    out: Annotated[Path | None, Option(metavar="DIR", help="Keep the runs here (about 60 MB).")] = None,
    seed: Annotated[int, Option(min=0, help="Another board and scene.")] = 1,
    as_json: Json = False,
) -> None:
    if out and not is_unused(out):
        raise InputError(f"{out} is in use. Give a new or empty folder.")
    logging.getLogger("labcal").setLevel(logging.WARNING)
    # The simulator, the copying and the checks already run side by side.
    with ExitStack() as stack, progress_bar() as progress, threadpool_limits(1):
        results = run_demo(out or Path(stack.enter_context(tempfile.TemporaryDirectory())), seed, progress)
    if out:
        draw_demo(results, out)
    rows = [
        {
            "run": one.run.name,
            "method": one.calibration.method,
            "stops": one.n_stops,
        }
        | {"verdict": one.calibration.quality.verdict, **one.errors}
        for one in results
    ]
    if as_json:
        print_json(rows)
    else:
        columns = {"method": "method", "stops": "stops", "verdict": "verdict", "phase_deg": "phase, deg"}
        columns |= {"median_sidelobe_db": "sidelobe, dB", "worst_sidelobe_db": "worst, dB"}
        console.print(
            "Simulated, with a real board's flaws: what is left on reflectors from -55 to 55 degrees."
        )
        console.print("nf is the paper's method, and tc is TI's.\n")
        cells = [[row.get(key, "") for key in columns] for row in rows]
        print_table(
            list(columns.values()),
            [[f"{c:.1f}" if isinstance(c, float) else str(c) for c in row] for row in cells],
        )
        kept = f"Open {out / 'report.html'}." if out else "Give --out DIR to keep the runs and a report."
        console.print(f"\n{kept} To set up your own bench: labcal init")
    if any(row["verdict"] == "fail" for row in rows):
        raise Exit(1)
