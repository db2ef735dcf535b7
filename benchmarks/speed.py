"""Speed and memory, each as a ratio to a baseline from the same run: python -m benchmarks.speed

Everything runs on one thread of one core. Name some of the functions below to run only those.
"""

import os
from dataclasses import replace
from functools import partial

from drivers.formats.configs.mmwave_json import format_mmwave_json
from sim_devices.ti_files import write_stream
from sim_devices.world.flaws import FLAWS

os.environ |= dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])

import subprocess
import sys
import tempfile
import timeit
import tracemalloc
from pathlib import Path

import numpy as np
from scipy import fft

import labcal
from benchmarks.scenes import WAVEFORM, plan_m
from drivers import open_capture
from labcal.dsp.leakage import Leakage
from labcal.processing import Processor, range_doppler
from tests.planted import PlantedBoard
from tests.support import make_world, simulate, write_run


def best_s(call, repeat=7):
    call()
    return min(timeit.repeat(call, number=1, repeat=repeat))


def show(what, ratio, target):
    print(f"{what:<66}{ratio:8.2f}   {target}", flush=True)


def traced_bytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def joint_calibration():
    for method, scene in (("ff-joint", "garden"), ("nf-joint", "attic")):
        costs = []
        for n_stops in (86, 344):
            sweep = simulate(make_world(scene), plan_m(n_stops), WAVEFORM)

            def calibrate(sweep=sweep, method=method):
                labcal.calibrate(sweep, method)

            costs.append((best_s(calibrate, 3), traced_bytes(calibrate)))
            if n_stops == 86:
                fft_s = best_s(lambda sweep=sweep: fft.fft(sweep.samples))
                show(
                    f"{method}, 86 stops: time over the range FFT of all chirps", costs[0][0] / fft_s, "<= 30"
                )
        for name, ratio in zip(("time", "memory"), np.divide(costs[1], costs[0]), strict=True):
            show(f"{method}: {name} of 344 stops over 86", ratio, "linear is 4")


def wide_calibration():
    sweep, costs = simulate(make_world("lab", flaws=FLAWS, snr_db=20), plan_m(172), WAVEFORM), []
    for stops in (np.r_[0:86, -1], np.arange(173)):
        part = replace(sweep, positions_m=sweep.positions_m[stops], samples=sweep.samples[stops])
        calibrate = partial(labcal.calibrate, part, "wide")
        costs.append((best_s(calibrate, 1), traced_bytes(calibrate)))
    fft_s = best_s(lambda: fft.fft(sweep.samples[:87]))
    show("wide, 86 stops: time over the range FFT of all chirps", costs[0][0] / fft_s, "<= 150")
    show("wide, 86 stops: GB, with the samples", (costs[0][1] + sweep.samples[:87].nbytes) / 1e9, "<= 1.5")
    for name, ratio in zip(("time", "memory"), np.divide(costs[1], costs[0]), strict=True):
        show(f"wide: {name} of 172 stops over 86", ratio, "linear is 2")
    calibration, frame = calibrate(), sweep.samples[:16]
    apply_s = best_s(lambda: calibration.apply(frame, sweep.chirp))
    show(
        "apply with patterns: time over a frame's range FFT",
        apply_s / best_s(lambda: fft.fft(frame)),
        "<= 20",
    )


def frames():
    folder = Path((scratch := tempfile.TemporaryDirectory()).name)
    write_run(folder, make_world("attic"), n_loops=64)
    capture, files = open_capture(folder / "stop_000"), sorted(folder.glob("stop_000/*_data.bin"))
    bare_s = best_s(
        lambda: [np.fromfile(file, "<i2").astype(np.float32).view(np.complex64) for file in files]
    )
    show(
        "frame into channel order: time over a bare read and conversion",
        best_s(lambda: capture.frame(0)) / bare_s,
        "<= 3",
    )

    from xwr.rsp.numpy import AWR1843Boost

    frame, xwr = capture.frame(0), AWR1843Boost(window=True)
    own_s, rival_s = best_s(lambda: range_doppler(frame)), best_s(lambda: xwr.doppler_range(frame[None]))
    show("range-Doppler: time over xwr's", own_s / rival_s, "< 1")
    scratch.cleanup()


def live_cube():
    board = PlantedBoard(labcal.cascade())
    chirp = board.calibration.chirp
    leakage = Leakage(chirp, np.array([0.04]), np.ones((*board.array.shape, 1)))
    calibration, line = replace(board.calibration, leakage=leakage), np.arange(48, 48 + 86)
    for n_loops in (64, 16):
        waveform = replace(WAVEFORM, chirp=chirp, n_loops=n_loops)
        processor, frame = Processor(calibration, waveform), board.frame(waveform, (3, 20, 0, 1), noise=1)

        def three_ffts(frame=frame, n_azimuths=processor.azimuths_deg.size):
            cells = fft.fft(fft.fft(frame), axis=0, overwrite_x=True).reshape(len(frame), 192, -1)
            return fft.fft(cells[:, line], n_azimuths, axis=1, overwrite_x=True)

        ratio = best_s(partial(processor.cube, frame), 25) / best_s(three_ffts, 25)
        show(f"live cube, {n_loops} loops: time over SciPy's three FFTs, with no windows", ratio, "<= 2")
    first, many = (
        traced_bytes(lambda count=count: [processor.cube(frame).size for _ in range(count)])
        for count in (1, 1000)
    )
    show("live cube: memory over 1,000 frames, over one", many / first, "1")


def peak_kib(run):
    """Peak resident memory of a replay in a fresh process, which counts mapped files too. Linux only."""
    script = "import sys, procedures; procedures.replay(sys.argv[1], method='nf-joint'); "
    script += "print(open('/proc/self/status').read())"
    status = subprocess.run([sys.executable, "-c", script, run], capture_output=True, text=True, check=True)
    return int(status.stdout.partition("VmHWM:")[2].split()[0])


def replay_memory():
    def of_stops(n_frames, n_loops):
        with tempfile.TemporaryDirectory() as run:
            write_run(
                Path(run),
                make_world("attic"),
                plan_m(4),
                chirp=WAVEFORM.chirp,
                n_frames=n_frames,
                n_loops=n_loops,
            )
            return peak_kib(run)

    usual = of_stops(5, 4)
    show("replay memory, stops: ten times the frames over the usual", of_stops(50, 4) / usual, "1")
    show("replay memory, stops: ten times the loops over the usual", of_stops(5, 40) / usual, "1")


def pass_memory():
    def of_pass(n_frames, n_loops):
        world, speed_m_per_s = make_world("attic"), 0.085 / (0.1 * n_frames)
        waveform = replace(
            WAVEFORM, chirp=replace(WAVEFORM.chirp, n_samples=128, sample_rate_hz=2.5e6), n_loops=n_loops
        )
        places_m = 0.11 + 0.1 * speed_m_per_s * np.arange(n_frames)
        stamped = (
            (100_000 * n, world.frame_on_the_move(waveform, n, place_m, speed_m_per_s))
            for n, place_m in enumerate(places_m)
        )
        with tempfile.TemporaryDirectory() as run:
            write_stream(Path(run, "pass"), stamped, waveform)
            Path(run, "sweep.mmwave.json").write_text(format_mmwave_json(waveform))
            Path(run, "positions.csv").write_text(
                f"capture,position_mm,speed_mm_per_s\npass,0,{speed_m_per_s * 1e3}\n"
            )
            return peak_kib(run)

    usual = of_pass(140, 2)
    show("replay memory, a pass: ten times the frames over the usual", of_pass(1400, 2) / usual, "<= 10")
    show("replay memory, a pass: ten times the loops over the usual", of_pass(140, 20) / usual, "1")


def start_up():
    def run_s(*arguments):
        return best_s(lambda: subprocess.run([sys.executable, *arguments], capture_output=True, check=True))

    show(
        "labcal --help: time over importing NumPy",
        run_s("-m", "procedures", "--help") / run_s("-c", "import numpy"),
        "<= 3",
    )


if __name__ == "__main__":
    parts = [start_up, joint_calibration, wide_calibration, frames, live_cube]
    if sys.platform == "linux":
        parts += [replay_memory, pass_memory]
    for part in parts:
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
