"""The whole job on a simulated bench, through the real drivers, scored on reflectors that no fit saw."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from labcal import Calibration, MethodOptions
from labcal.arrays import rms
from procedures.bench.file import ON_SIMULATOR, Bench
from procedures.bench.simulation import world_of
from procedures.live.by_hand import capture
from procedures.live.sweep import CALIBRATION_FILE, sweep
from procedures.offline.recording import load_recording
from procedures.offline.replay import calibrate_recordings, replay
from procedures.progress import Progress, silent
from procedures.report import REPORT_FILE, write_report
from sim_devices.world.user_score import RANGE_M, Score, score_reflectors

PICTURE_FILE = "sidelobes.png"
LABELS = {
    "wide": "labcal's wide",
    "nf-joint": "labcal's nf-joint",
    "nf": "the paper's nf",
    "tc": "TI's method",
}
_AZIMUTHS_DEG = np.arange(-55.0, 56, 5)
# One sweep of a furnished room with a post in it serves every method that moves.
_SETTINGS = {
    "chirp": {"samples": 256, "sample_rate_ksps": 5000, "loops": 1, "frames": 3},
    "sweep": {"stops": 86},
    "calibration": {"method": "none"},
}
_POST = MethodOptions(range_m=1.0, target_radius_m=0.05)


@dataclass(frozen=True, eq=False)
class DemoResult:
    run: Path
    calibration: Calibration
    scores: list[Score]

    @property
    def n_stops(self) -> int:
        return max(int(self.calibration.provenance["n_captures"]) - 1, 1)  # Less the revisit.

    @property
    def errors(self) -> dict[str, float]:
        if not self.scores:
            return {}
        table = {key: np.array([getattr(one, key) for one in self.scores]) for key in Score.__slots__}
        return {key: rms(table[key]) for key in ("phase_deg", "gain_db", "range_bias_mm")} | {
            "median_sidelobe_db": float(np.median(table["sidelobe_db"])),
            "worst_sidelobe_db": float(table["sidelobe_db"].max()),
        }


def demo(out: Path, seed: int = 1, progress: Progress = silent) -> list[DemoResult]:
    """Leaves the runs in `out`."""
    bench = Bench.model_validate(
        ON_SIMULATOR | _SETTINGS | {"simulator": {"scene": "post", "seed": seed, "bring_up": 0}}
    )
    sweep(bench, out / "room", progress=progress)
    recording = load_recording(out / "room", progress=progress)
    made = [
        (out / "room", calibrate_recordings([recording], method, _POST, progress))
        for method in ("wide", "nf-joint", "nf")
    ]
    still = _record_reflector(bench, out / "still")
    made.append((still, replay(still, method="tc", options=MethodOptions(range_m=RANGE_M, plane_wave=True))))
    results = [DemoResult(run, calibration, _score(bench, calibration)) for run, calibration in made]
    made[0][1].save(out / "room" / CALIBRATION_FILE)
    return results


def draw_demo(results: list[DemoResult], out: Path) -> None:
    """A picture and a report that compare the methods."""
    from procedures.report.canvas import save_picture
    from procedures.report.curves import sidelobes_against_azimuth

    shown = {LABELS[one.calibration.method]: one for one in results if one.scores}
    levels_db = {label: [score.sidelobe_db for score in one.scores] for label, one in shown.items()}
    save_picture(sidelobes_against_azimuth(_AZIMUTHS_DEG, levels_db), out / PICTURE_FILE, overwrite=False)
    write_report(
        {label: one.calibration for label, one in shown.items()},
        out / REPORT_FILE,
        recording=load_recording(out / "room"),
    )


def _score(bench: Bench, calibration: Calibration) -> list[Score]:
    if calibration.quality.verdict == "fail" or not calibration.chirp:
        return []
    # The reflectors come with no leakage, so none may be subtracted.
    correct = partial(replace(calibration, leakage=None).apply, chirp=calibration.chirp)
    return score_reflectors(world_of(bench), calibration.chirp, correct, _AZIMUTHS_DEG)


def _record_reflector(bench: Bench, folder: Path) -> Path:
    """With as much energy as the whole sweep, so that the comparison is fair."""
    snr_db = bench.simulator.snr_db + 10 * np.log10(bench.sweep.stops or 1)
    capture(bench.changed({"simulator": {"scene": "reflector", "snr_db": snr_db}}), folder)
    return folder
