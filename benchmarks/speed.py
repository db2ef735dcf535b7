"""Speed and memory, each as a ratio to a baseline from the same run: python -m benchmarks.speed

The range-Doppler rivals are not labcal's dependencies: pip install xwr openradar scikit-learn
"""

import subprocess
import sys
import tempfile
import timeit
import tracemalloc
from pathlib import Path

import numpy as np
from scipy import fft

import labcal
from benchmarks.plain_backprojection import backproject_plainly
from benchmarks.scenes import WAVEFORM, plan_m
from drivers import open_capture
from labcal.processing import backproject, range_doppler
from tests.support import make_world, simulate, write_run


def best_s(call, repeat=7):
    call()
    return min(timeit.repeat(call, number=1, repeat=repeat))


def show(what, ratio, target):
    print(f"{what:<66}{ratio:8.2f}   {target}")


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


def back_projection():
    sweep = simulate(make_world("two_objects", roll_rad=np.pi / 2), np.arange(16) * 1e-3, WAVEFORM)
    x_m, y_m = np.meshgrid(*[np.linspace(-0.2, 0.2, 256)] * 2)
    pixels_m = np.stack([x_m, y_m, np.full_like(x_m, 0.6)], axis=-1)
    plain_s = timeit.timeit(lambda: backproject_plainly(sweep, pixels_m, np.pi / 2), number=1)
    kernel_s = best_s(lambda: backproject(sweep, pixels_m, roll_rad=np.pi / 2))
    show("back-projection, 256 x 256: plain NumPy's time over the kernel's", plain_s / kernel_s, ">= 60")


def frames(folder):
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

    frame = capture.frame(0)
    try:
        from mmwave import dsp
        from xwr.rsp.numpy import AWR1843Boost
    except ImportError as missing:
        print(f"range-Doppler: not compared ({missing})")
        return
    own_s, xwr, cube = (
        best_s(lambda: range_doppler(frame)),
        AWR1843Boost(window=True),
        frame.reshape(-1, 16, 256),
    )

    def openradar():
        ranged = dsp.range_processing(cube, dsp.utils.Window.HANNING)
        dsp.doppler_processing(ranged, 12, window_type_2d=dsp.utils.Window.HANNING, accumulate=False)

    show("range-Doppler: time over xwr's", own_s / best_s(lambda: xwr.doppler_range(frame[None])), "<= 1")
    show("range-Doppler: time over OpenRadar's", own_s / best_s(openradar, 3), "<= 1")


def replay_memory(folder):
    """Peak resident memory of a fresh process, which counts mapped files too. Linux only."""
    script = "import sys, procedures; procedures.replay(sys.argv[1]); print(open('/proc/self/status').read())"

    def peak_kib(n_frames, n_loops):
        with tempfile.TemporaryDirectory(dir=folder) as run:
            write_run(
                Path(run),
                make_world("attic"),
                plan_m(4),
                chirp=WAVEFORM.chirp,
                n_frames=n_frames,
                n_loops=n_loops,
            )
            status = subprocess.run(
                [sys.executable, "-c", script, run], capture_output=True, text=True, check=True
            )
        return int(status.stdout.partition("VmHWM:")[2].split()[0])

    usual = peak_kib(5, 4)
    show("replay memory: ten times the frames over the usual", peak_kib(50, 4) / usual, "1")
    show("replay memory: ten times the loops over the usual", peak_kib(5, 40) / usual, "1")


def start_up():
    def run_s(*arguments):
        return best_s(lambda: subprocess.run([sys.executable, *arguments], capture_output=True, check=True))

    show(
        "labcal --help: time over importing NumPy",
        run_s("-m", "procedures", "--help") / run_s("-c", "import numpy"),
        "<= 3",
    )


if __name__ == "__main__":
    start_up()
    joint_calibration()
    back_projection()
    with tempfile.TemporaryDirectory() as scratch:
        frames(Path(scratch) / "frames")
        if sys.platform == "linux":
            replay_memory(scratch)
