"""The joint methods on a flawless board, where noise is the only error: python -m benchmarks.error_bars"""

import numpy as np

import labcal
from benchmarks.accuracy import rms, row
from benchmarks.scenes import WAVEFORM, plan_m
from sim_devices import Board, Scene
from tests.support import make_world, score, simulate

SEEDS, CHIRP, ARRAY = range(1, 5), WAVEFORM.chirp, labcal.cascade()


def calibrated(label, scene, n_stops, options, seed, **changes):
    world = make_world(scene, seed, **changes)
    sweep = simulate(world, plan_m(n_stops) if n_stops > 1 else [0.0], WAVEFORM)
    return world, labcal.calibrate(sweep, label.partition(",")[0], options)


def phase_bound_deg(world, method):
    """The Cramer-Rao bound from the planted truth, with the scene's power spread evenly along the rail."""
    snr = 2 * 10 ** ((world.snr_db + world.board.gain_db[3:].ravel()) / 10) * CHIRP.n_samples
    across_m, positions_m = ARRAY.virtual_m[3:, :, 0].ravel(), np.array(plan_m(12))
    stop, channel = np.indices((13, 144)).reshape(2, -1)
    columns = [np.eye(144)[channel], np.eye(13)[stop]]
    if method == "ff-joint":
        point = np.unique(
            np.rint((across_m[channel] + positions_m[stop]) / ARRAY.pitch_m), return_inverse=True
        )[1]
        columns.append(np.eye(point.max() + 1)[point])
    design = np.hstack(columns) * np.sqrt(snr[channel])[:, None]
    line = np.c_[np.ones(144), across_m]
    without_tilt = np.eye(144) - line @ np.linalg.pinv(line)
    covariance = without_tilt @ np.linalg.pinv(design.T @ design, 1e-10)[:144, :144] @ without_tilt
    return np.degrees(np.sqrt(np.diag(covariance).mean()))


def error_bars():
    row("Method, 12 stops", "SNR, dB", "Phase", "Gain", "Range bias", "Phase over the bound")
    for method, scene in (("nf-joint", "attic"), ("ff-joint", "garden")):
        for snr_db in (-5, 10):
            results = [calibrated(method, scene, 12, None, seed, snr_db=snr_db) for seed in range(8)]
            actual = np.array(
                [[score(*one)[name] for name in ("phase_deg", "gain_db", "range_bias_mm")] for one in results]
            )
            sigmas = [calibration.sigma for _, calibration in results]
            stated = np.array(
                [[np.degrees(one.phase_rad), one.gain_db, one.range_bias_m * 1e3] for one in sigmas]
            )[:, :, 3:]
            bound_deg = rms([phase_bound_deg(world, method) for world, _ in results])
            ratios = [
                *(rms(actual[:, n]) / rms(stated[:, n]) for n in range(3)),
                rms(actual[:, 0]) / bound_deg,
            ]
            row(method, str(snr_db), *(f"{ratio:.2f}" for ratio in ratios))


def equal_energy():
    """With no flaws, one reflector is as good as a sweep, once it is given as many chirps."""
    cases = (
        ("tc", "reflector", 1, labcal.MethodOptions(range_m=6.8)),
        ("nf-joint", "attic", 12, None),
        ("ff-joint", "garden", 12, None),
    )
    for case in cases:
        snr_db = 10 + 10 * np.log10(13) * (case[0] == "tc")
        phase_deg = rms([score(*calibrated(*case, seed, snr_db=snr_db))["phase_deg"] for seed in SEEDS])
        print(f"{case[0]}, 13 chirps a channel at 10 dB: {phase_deg:.2f} degrees")


def tx_offset():
    misses_mm = []
    for seed in SEEDS:
        board = Board.random(seed, tx_shift_m=1e-3, flaws=())
        scenes = (Scene.point((-0.1, 0, 0.8)), Scene.point((0.1, 0, 1.8)))
        worlds = [make_world(scene, 100 * number + seed, board=board) for number, scene in enumerate(scenes)]
        together = labcal.calibrate([simulate(world, plan_m(12), WAVEFORM) for world in worlds], "nf-joint")
        misses_mm.append(abs(together.quality.figures["tx_shift_mm"] - 1))
    print(f"TX offset of 1 mm, from targets at 0.8 and 1.8 m: worst miss {max(misses_mm):.3f} mm")


def image_rejection():
    for method, scene in (("nf-joint", "attic"), ("ff-joint", "garden")):
        worst_db = []
        for seed in SEEDS:
            board = Board.random(seed, iq_gain_db=1, iq_phase_deg=5, flaws=())
            found = calibrated(method, scene, 12, None, seed, board=board, snr_db=22)[1].iq
            image = np.log(found.gain / board.iq_gain) ** 2 + (found.phase_rad - board.iq_phase_rad) ** 2
            worst_db.append(-10 * np.log10([image.mean() / 4, image.max() / 4]))
        print(
            "Image rejection, {}: mean {:.0f} dB, worst receiver {:.0f} dB".format(
                scene, *np.min(worst_db, axis=0)
            )
        )


if __name__ == "__main__":
    for table in (equal_energy, error_bars, tx_offset, image_rejection):
        table()
