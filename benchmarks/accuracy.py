"""Every method's accuracy on the same simulated scenes: python -m benchmarks.accuracy

Prints the tables of docs/accuracy.md.
"""

import numpy as np

import labcal
from benchmarks.scenes import WAVEFORM, plan_m
from labcal import MethodOptions
from labcal.processing import beam_pattern
from labcal.processing.beam import amplitudes_at
from sim_devices import Board, Carriage, Scene
from tests.support import make_world, score, simulate

SEEDS, CHIRP, ARRAY = range(1, 9), WAVEFORM.chirp, labcal.cascade()
METHODS = [
    ("tc, plane wave (TI)", "reflector", 1, MethodOptions(range_m=6.8, plane_wave=True)),
    ("tc", "reflector", 1, MethodOptions(range_m=6.8)),
    ("ff", "garden", 86, None),
    ("nf", "attic", 86, None),
    *(
        ("ff-joint", scene, n_stops, None)
        for scene, n_stops in (("garden", 86), ("garden", 12), ("room", 12))
    ),
    *(("nf-joint", "attic", n_stops, None) for n_stops in (86, 12, 4)),
]
UNSEEN = [(6.8, [0]), (6.8, [20]), (9.7, [-6, 6])]


def row(*cells):
    print(
        "| " + " | ".join(cell if isinstance(cell, str) else f"{cell:.2g}" for cell in cells) + " |",
        flush=True,
    )


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def calibrated(label, scene, n_stops, options, seed, **changes):
    world = make_world(scene, seed, **changes)
    sweep = simulate(world, plan_m(n_stops) if n_stops > 1 else [0.0], WAVEFORM)
    return world, labcal.calibrate(sweep, label.partition(",")[0], options)


def worst_sidelobe_db(board, calibration):
    levels_db = []
    for range_m, azimuths_deg in UNSEEN:
        points = [
            Scene.point(range_m * np.array([np.sin(angle), 0, np.cos(angle)]))
            for angle in np.radians(azimuths_deg)
        ]
        samples = simulate(
            make_world(sum(points[1:], points[0]), board=board, snr_db=40), waveform=WAVEFORM
        ).samples[0]
        samples = calibration.apply(samples, CHIRP) if calibration else samples
        apparent_m = range_m + 0.06 * (not calibration or not calibration.range_bias_is_absolute)
        amplitudes = amplitudes_at(samples, CHIRP, apparent_m)
        levels_db.append(
            beam_pattern(amplitudes, ARRAY, CHIRP, range_m, n_reflectors=len(points)).peak_sidelobe_db
        )
    return max(levels_db)


def methods():
    row(
        "Method",
        "Scene",
        "Stops",
        "Phase, deg",
        "Gain, dB",
        "Range bias, mm",
        "Sidelobe, dB",
        "Phase with yaw",
        "Phase with misplacement",
    )
    row(
        "none",
        "",
        "",
        "",
        "",
        "",
        f"{np.median([worst_sidelobe_db(Board.random(seed, flaws=()), None) for seed in SEEDS]):.0f}",
        "",
        "",
    )
    for case in METHODS:
        clean = [calibrated(*case, seed) for seed in SEEDS]
        yawing = [
            calibrated(*case, seed, carriage=Carriage(seed, yaw_rad=100e-6, flaws=())) for seed in SEEDS
        ]
        misplaced = [
            calibrated(*case, seed, board=Board.random(seed, misplacement_m=30e-6, flaws=()))
            for seed in SEEDS
        ]
        errors = [
            rms([score(*one)[name] for one in clean]) for name in ("phase_deg", "gain_db", "range_bias_mm")
        ]
        sidelobe_db = np.median([worst_sidelobe_db(world.board, calibration) for world, calibration in clean])
        spoiled = [rms([score(*one)["phase_deg"] for one in results]) for results in (yawing, misplaced)]
        row(case[0], case[1], str(case[2]), *errors, f"{sidelobe_db:.0f}", *spoiled)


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
        for snr_db in (-5, 10, 30):
            results = [calibrated(method, scene, 12, None, seed, snr_db=snr_db) for seed in range(30)]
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


def tx_offset():
    misses_mm = []
    for seed in SEEDS:
        board, scenes = (
            Board.random(seed, tx_shift_m=1e-3, flaws=()),
            (Scene.point((-0.1, 0, 0.8)), Scene.point((0.1, 0, 1.8))),
        )
        worlds = [make_world(scene, 100 * number + seed, board=board) for number, scene in enumerate(scenes)]
        together = labcal.calibrate([simulate(world, plan_m(12), WAVEFORM) for world in worlds])
        misses_mm.append(abs(together.quality.figures["tx_shift_mm"] - 1))
    print(f"TX offset of 1 mm, from targets at 0.8 and 1.8 m: worst miss {max(misses_mm):.3f} mm")


def image_rejection():
    for scene in ("attic", "garden"):
        worst_db = []
        for seed in SEEDS:
            board = Board.random(seed, iq_gain_db=1, iq_phase_deg=5, flaws=())
            found = calibrated("auto", scene, 12, None, seed, board=board, snr_db=22)[1].iq
            image = np.log(found.gain / board.iq_gain) ** 2 + (found.phase_rad - board.iq_phase_rad) ** 2
            worst_db.append(-10 * np.log10([image.mean() / 4, image.max() / 4]))
        print(
            "Image rejection, {}: mean {:.0f} dB, worst receiver {:.0f} dB".format(
                scene, *np.min(worst_db, axis=0)
            )
        )


if __name__ == "__main__":
    for table in (methods, error_bars, tx_offset, image_rejection):
        table()
        print()
