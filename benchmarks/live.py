"""Live use, as ratios from one run on one thread: python -m benchmarks.live

Times are of the processor, so that other work on the machine counts little.
"""

import os

os.environ |= dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")

import tempfile
import time
import timeit
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import fft

import labcal
import procedures
from benchmarks.scenes import WAVEFORM
from labcal.processing import Processor
from procedures.bench.simulation import pointed_at, simulate
from tests.planted import PlantedBoard
from tests.procedures.test_live_use import planted
from tests.rooms import furnished
from tests.support import CHIRP

MOVERS = [
    (2, -25, 6, 0.8),
    (3, 15, -3, -1),
    (4, 40, 9, 1.1),
    (5, 0, 0, -0.8),
    (6, -50, -8, 1),
    (7, 30, 3, -1.1),
]


def best_s(call, repeat=15):
    call()
    return min(timeit.repeat(call, timer=time.process_time, number=1, repeat=repeat))


def show(what, ratio, target=""):
    print(f"{what:<72}{ratio:8.2f}   {target}", flush=True)


def one_frame():
    """Six targets move through a room of 45 objects, which are 10 dB weaker."""
    board = PlantedBoard(labcal.cascade())
    for n_samples in (512, 256):
        chirp = replace(CHIRP, n_samples=n_samples, sample_rate_hz=CHIRP.sample_rate_hz * n_samples / 256)
        waveform, calibration = replace(WAVEFORM, chirp=chirp, n_loops=16), board.calibration
        room = sum(0.3 * strength * board.echo(*place, chirp=chirp) for *place, strength in furnished(1))
        frame = board.frame(waveform, *MOVERS, noise=0.3) + room.astype(np.complex64)
        level, own = (Processor(calibration, waveform, elevation_deg=one) for one in (0, "auto"))
        cube_s, of = best_s(partial(level.cube, frame)), f"16 loops of {n_samples} samples"
        show(f"{of}: detect, over a cube", best_s(partial(level.detect, frame)) / cube_s, "<= 5")
        show(f"{of}: a cube with auto, over a plain one", best_s(partial(own.cube, frame)) / cube_s, "<= 2.5")
        for elevation, target in ((0, "<= 15"), ("auto", "")):
            focus_s = best_s(partial(calibration.focus, frame, waveform, elevation), 3)
            show(
                f"{of}: focus at {elevation}, over the range FFT",
                focus_s / best_s(partial(fft.fft, frame)),
                target,
            )


def stream(n_frames=1000):
    """The simulator runs in this process too. Linux only."""
    with tempfile.TemporaryDirectory() as folder:
        bench = procedures.load_bench(procedures.init_bench(folder, board="xwr1843"))
        bench = bench.changed({"simulator": {"flaws": "none", "scene": "lab"}})
        with (
            simulate(bench) as simulator,
            procedures.open_radar(pointed_at(bench, simulator), planted(simulator, bench)) as radar,
        ):
            held, started_s = [], time.perf_counter()
            for frame in radar.frames(n_frames):
                radar.processor.detect(frame)
                held.append(int(Path("/proc/self/statm").read_text().split()[1]))
            elapsed_s = time.perf_counter() - started_s
    show(f"single chip, {n_frames} frames with detect: frames dropped", radar.n_dropped, "0")
    show("its time, over that of the frames", elapsed_s / (n_frames * radar.waveform.frame_period_s), "1")
    show(
        "its resident memory in the last tenth, over that in the second",
        np.median(held[-100:]) / np.median(held[100:200]),
        "1",
    )


if __name__ == "__main__":
    one_frame()
    stream()
