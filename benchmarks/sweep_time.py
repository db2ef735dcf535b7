"""A pass against 12 stops, on simulators that take as long as real devices: python -m benchmarks.sweep_time

The simulators run in the same process, and every core may be used.
"""

import tempfile
import time
from pathlib import Path

import procedures
from procedures.bench.simulation import pointed_at, simulate


def first_move_to_calibration_s(mode):
    """Homing is left out. It is the same for both, and depends on where the carriage happens to stand."""
    with tempfile.TemporaryDirectory() as folder:
        bench = procedures.load_bench(procedures.init_bench(folder))
        bench = bench.changed(
            {"sweep": {"mode": mode}, "rail": {"driver": "zaber"}, "simulator": {"realistic_time": True}}
        )
        marks = {}
        with simulate(bench) as simulator:
            served = pointed_at(bench, simulator)
            procedures.move(served, to_m=0.15)
            procedures.sweep(
                served,
                Path(folder, "run"),
                progress=lambda activity, *_: marks.setdefault(activity, time.time()),
            )
        written_s = Path(folder, "run", "calibration.json").stat().st_mtime
    print(
        f"{mode}: {written_s - marks['Sweeping']:.1f} s, of which {written_s - marks['Fitting']:.1f} for "
        "the fit",
        flush=True,
    )
    return written_s - marks["Sweeping"]


if __name__ == "__main__":
    print(
        "moving over stops: "
        f"{first_move_to_calibration_s('moving') / first_move_to_calibration_s('stops'):.2f}   <= 0.45"
    )
