"""A sweep in realistic time against what its devices need: python -m benchmarks.sweep_time [STOPS]"""

import sys
import tempfile
import time
from pathlib import Path

import procedures
from procedures.bench.file import ON_SIMULATOR
from procedures.bench.simulation import pointed_at, simulate
from sim_devices.servers.capture_board import COMMAND_S

n_stops = int(sys.argv[1]) if len(sys.argv) > 1 else 12
bench = procedures.Bench.model_validate(
    ON_SIMULATOR | {"sweep": {"stops": n_stops}, "simulator": {"realistic_time": True}}
)
with simulate(bench) as simulator, tempfile.TemporaryDirectory() as run:
    board, marks = simulator._board, {}
    stop_recording = board.stop_recording

    def timed_stop(*arguments):
        stop_recording(*arguments)
        marks["last capture"] = time.time()

    def progress(activity, done, total):
        if activity == "Sweeping":
            marks.setdefault("start", (time.time(), simulator._clock.busy_s))

    board.stop_recording = timed_stop
    procedures.sweep(pointed_at(bench, simulator), run, progress=progress)
    written_s = (Path(run) / "calibration.json").stat().st_mtime

# The simulators add up travel and recording. To those come settling, and the second allowed for arming.
# Reading the four temperatures is labcal's own wish, so it does not count as needed.
needed_s = (
    simulator._clock.busy_s - marks["start"][1] + (n_stops + 1) * (bench.sweep.settle_s + 1 - 4 * COMMAND_S)
)
print(f"{n_stops} stops: the devices need {needed_s:.1f} s")
print(
    f"first move to written calibration, over that: {(written_s - marks['start'][0]) / needed_s:.3f}   <= "
    "1.05"
)
print(f"calibration written after the last capture:   {written_s - marks['last capture']:.2f} s  <= 2")
