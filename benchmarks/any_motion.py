"""What finding positions costs, and how much wobble a push bears: python -m benchmarks.any_motion

Simulated. Name `time` or `wobble` to run only that.
"""

import sys
from dataclasses import replace

import numpy as np

import labcal
from benchmarks.scenes import WAVEFORM
from benchmarks.speed import best_s, show
from labcal.arrays import rms, without_line
from labcal.odometry.locate import locate
from labcal.results.quality import Findings
from sim_devices.world.flaws import FLAWS
from sim_devices.world.hand import Hand
from tests.support import make_world, user_gets


def pushed(hand):
    """The world, and its frames at their true positions."""
    world = make_world("lab", hand.seed, FLAWS, snr_db=20)
    poses = [hand.pose(time_s) for time_s in np.arange(0, hand.duration_s, WAVEFORM.frame_period_s)]
    return world, labcal.Sweep(
        chirp=WAVEFORM.chirp,
        array=labcal.cascade(),
        positions_m=[pose.displacement_m[0] for pose in poses],
        samples=np.array([world.frame_in_pose(WAVEFORM, *each)[0] for each in enumerate(poses)]),
        names=range(len(poses)),
    )


def located(frames):
    return locate(frames, np.arange(len(frames.samples)), WAVEFORM, Findings())


def time():
    _, long = pushed(Hand(length_m=0.6, seed=1))
    some = slice(len(long.samples) // 4)
    short = replace(long, positions_m=long.positions_m[some], samples=long.samples[some], names=())
    short_s, long_s = (best_s(lambda frames=frames: located(frames), 3) for frames in (short, long))
    sweep = located(short)
    fit_s = best_s(lambda: labcal.calibrate(sweep, "wide"), 1)
    show(
        f"Finding the positions of {len(short.samples)} frames, over the fit's time",
        short_s / fit_s,
        "<= 0.5",
    )
    show("The same for four times the frames, over that", long_s / short_s, "linear is 4")


def wobble(sizes=(0, 1, 2, 3, 5, 8), seed=1):
    print("A wobble of 1 is 100 um forward, 30 um upward and 1 mrad of yaw, rms.")
    for size in sizes:
        world, frames = pushed(Hand(wobble=size, speed_m_per_s=0.02, seed=seed))
        try:
            sweep = located(frames)
        except labcal.InputError as refusal:
            print(f"{size:3}  refused: {refusal}", flush=True)
            continue
        error_um = (
            without_line(sweep.positions_m, frames.positions_m[list(map(int, sweep.names))]).std() * 1e6
        )
        calibration = labcal.calibrate(sweep, "wide")
        seen_um = calibration.quality.figures.get("rail_error_um", np.nan)
        line = (
            f"{size:3}  positions {error_um:4.0f} um  wobble {seen_um:4.0f} um  {calibration.quality.verdict}"
        )
        if calibration.quality.verdict != "fail":
            claimed_deg = np.linspace(*calibration.azimuth_range_deg, 11)[1:-1]
            left_deg = rms(np.array([one.phase_deg for one in user_gets(world, calibration, claimed_deg)]))
            stated_deg = calibration.quality.figures["total_phase_error_deg"]
            line += f"  leaves {left_deg:.2f} deg, states {stated_deg:.2f}"
        print(line, flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("time", "wobble"):
        {"time": time, "wobble": wobble}[name]()
