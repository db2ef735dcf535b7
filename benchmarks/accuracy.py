"""What a user gets from each method, on boards with real flaws: python -m benchmarks.accuracy

Simulated. Name `methods` or `boards` to run only that table.
"""

import sys
from collections import defaultdict
from dataclasses import replace

import numpy as np

import labcal
from benchmarks.scenes import WAVEFORM, plan_m
from labcal import MethodOptions
from sim_devices import Board
from sim_devices.world.flaws import FLAWS
from sim_devices.world.user_score import score_user
from tests.support import captures, make_world, simulate, user_gets

SEEDS, SNR_DB, N_STOPS, N_FRAMES = range(1, 6), 20, 86, 140
POST, REFLECTOR = MethodOptions(range_m=1, target_radius_m=0.05), MethodOptions(range_m=6.8)


def row(*cells):
    print(
        "| " + " | ".join(cell if isinstance(cell, str) else f"{cell:.2g}" for cell in cells) + " |",
        flush=True,
    )


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def calibrations(seed):
    """Each as (label, positions, world, calibration). The rivals of one length share one recording."""
    # One capture is given the energy of a whole sweep.
    world = make_world("reflector", seed, FLAWS, snr_db=SNR_DB + 10 * np.log10(N_STOPS))
    still = simulate(world, waveform=WAVEFORM)
    yield (
        "`tc --plane-wave` (TI's)",
        1,
        world,
        labcal.calibrate(still, "tc", replace(REFLECTOR, plane_wave=True)),
    )
    yield "`tc`", 1, world, labcal.calibrate(still, "tc", REFLECTOR)
    for n_stops, methods in (
        (N_STOPS, ("nf", "ff", "nf-joint", "ff-joint", "wide")),
        (12, ("nf-joint", "wide")),
    ):
        world = make_world("post", seed, FLAWS, snr_db=SNR_DB)
        sweep = simulate(world, plan_m(n_stops), WAVEFORM)
        for method in methods:
            yield f"`{method}`", n_stops, world, labcal.calibrate(sweep, method, POST)


def methods():
    results = defaultdict(list)
    for seed in SEEDS:
        for label, n_stops, world, calibration in calibrations(seed):
            has_failed = calibration.quality.verdict == "fail"
            results[label, n_stops] += [] if has_failed else [(calibration, user_gets(world, calibration))]
    row(
        "Method",
        "Positions",
        "Failed",
        "Phase, deg",
        "At its best",
        "Sidelobe, dB",
        "Worst",
        "Along the band, deg",
    )
    for (label, n_stops), found in results.items():
        cells = []
        if found:
            table = {
                key: np.array([[getattr(one, key) for one in scores] for _, scores in found])
                for key in ("phase_deg", "sidelobe_db", "band_deg")
            }
            best = np.mean(table["phase_deg"] ** 2, axis=0).argmin()
            cells = [rms(table["phase_deg"]), rms(table["phase_deg"][:, best])]
            cells += [
                f"{np.median(table['sidelobe_db']):.0f}",
                f"{table['sidelobe_db'].max():.0f}",
                rms(table["band_deg"][:, best]),
            ]
        row(label, str(n_stops), f"{len(SEEDS) - len(found)} of {len(SEEDS)}", *cells)


def on_board(name, seed):
    """Each as (label, score, stated figures). The reflector gets the energy of the whole pass."""
    board, positions_m = Board.random(seed, flaws=FLAWS, name=name), np.linspace(-0.045, 0.045, N_FRAMES)
    array = labcal.board(name)
    waveform = replace(WAVEFORM, tx_order=tuple(range(array.shape[0])))
    for label, scene, places_m, method, options in (
        ("TI's", "reflector", [0.0], "tc", replace(REFLECTOR, plane_wave=True)),
        ("`wide`", "lab", positions_m, "wide", MethodOptions()),
    ):
        snr_db = SNR_DB + 10 * np.log10(N_FRAMES / len(places_m))
        world = make_world(scene, seed, FLAWS, board=board, snr_db=snr_db)
        samples = [frames[0, 0] for frames in captures(world, places_m, waveform)]
        sweep = labcal.Sweep(chirp=waveform.chirp, array=array, positions_m=places_m, samples=samples)
        calibration = replace(labcal.calibrate(sweep, method, options), leakage=None)

        def correct(raw, elevation_deg, calibration=calibration):
            return calibration.apply(raw, waveform.chirp, elevation_deg=elevation_deg)

        yield label, score_user(world, waveform.chirp, correct), calibration.quality.figures


def boards():
    columns = ("phase_deg", "quarter_phase_deg", "high_low_phase_deg", "off_line_deg")
    row(
        "Board",
        "Method",
        "Phase, deg",
        "Quarter band",
        "8° off level",
        "Other rows",
        "Sidelobe, dB",
        "Stated, deg",
    )
    for name in ("cascade", "xwr1843"):
        results = defaultdict(list)
        for seed in SEEDS:
            for label, *result in on_board(name, seed):
                results[label].append(result)
        for label, found in results.items():
            phases_deg = [rms([getattr(score, column) for score, _ in found]) for column in columns]
            sidelobe_db = np.median([score.median_sidelobe_db for score, _ in found])
            stated_deg = rms([figures["total_phase_error_deg"] for _, figures in found])
            row(name, label, *phases_deg, f"{sidelobe_db:.0f}", stated_deg if label == "`wide`" else "")


if __name__ == "__main__":
    for name in sys.argv[1:] or ("boards", "methods"):
        {"boards": boards, "methods": methods}[name]()
