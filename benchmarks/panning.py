"""What a pan costs, and what it gives a single chip: python -m benchmarks.panning

Simulated. Name `cost` or `single_chips` to run only that.
"""

import sys
import time
from dataclasses import replace
from functools import partial

import numpy as np

import labcal
from benchmarks.scenes import WAVEFORM
from benchmarks.speed import show, traced_bytes
from labcal.methods.pan import calibrate_pan
from sim_devices import Scene
from tests.pans import SINGLE_CHIP, on_tripod, panned, pass_of, steering_errors_deg


def cpu_s(call):
    started_s = time.process_time()
    assert call().quality.verdict != "fail"
    return time.process_time() - started_s


def cost():
    room = Scene.named("lab", 1)
    world = on_tripod(room=room)
    pan, sweep = (
        panned(world, waveform=replace(WAVEFORM, n_loops=2)),
        pass_of(world, room, "cascade", WAVEFORM),
    )
    count = 10 * len(pan.runs)
    tenfold = replace(
        pan,
        times_s=np.arange(count) * WAVEFORM.frame_period_s,
        runs=np.zeros(count, int),
        read=lambda look: pan.read(look % len(pan.runs)),
    )
    pan_s = cpu_s(fit := partial(calibrate_pan, pan))
    show(
        "600 frames: time over that of one pass",
        pan_s / cpu_s(partial(labcal.calibrate, sweep, "wide")),
        "<= 1",
    )
    show("600 frames: GB, as they are read one by one", traced_bytes(fit) / 1e9, "<= 1.5")
    show("6000 frames: time over that of 600", cpu_s(partial(calibrate_pan, tenfold)) / pan_s, "<= 10")


def single_chips():
    print(
        "An xWR1843's phase error by the best steering vector, in degrees: level; and with 8 above and below"
    )
    for seed in range(1, 6):
        room = Scene.named("lab", seed)
        world = on_tripod("xwr1843", seed, room)
        of_pan = calibrate_pan(panned(world, "xwr1843", SINGLE_CHIP))
        of_pass = labcal.calibrate(pass_of(world, room, "xwr1843", SINGLE_CHIP), "wide")
        for name, calibration in (("pan", of_pan), ("pass", of_pass)):
            level, all_round = (steering_errors_deg(world, calibration, own)[0] for own in ((0,), (-8, 0, 8)))
            stated = calibration.quality.figures["steering_error_deg"]
            print(f"  seed {seed}, {name:<5}{level:6.2f}{all_round:6.2f}   stated {stated:.2f}", flush=True)


if __name__ == "__main__":
    for part in (cost, single_chips):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
