"""The whole job on a simulated bench, through the real drivers, scored against the planted truth."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from drivers.formats.configs.mmwave_json import format_mmwave_json
from labcal import Calibration, MethodOptions
from labcal.files import write_text
from procedures.bench.file import ON_SIMULATOR, Bench
from procedures.bench.simulation import world_of
from procedures.live.station import open_station
from procedures.live.sweep import sweep
from procedures.offline.recording import load_recording
from procedures.offline.replay import replay
from procedures.progress import Progress, silent
from procedures.report import REPORT_FILE, write_report
from sim_devices import World
from sim_devices.world import truth

# Run folder, scene, the method that the sweep is planned for, and the others that its recording allows.
_SWEEPS = (
    ("near", "attic", "nf-joint", ()),
    ("far", "garden", "ff-joint", ()),
    ("far-86", "garden", "ff", ("ff-joint",)),
    ("near-86", "attic", "nf", ("nf-joint",)),
)
_PLANNED = {(name, method) for name, _, method, _ in _SWEEPS}


@dataclass(frozen=True, eq=False)
class DemoResult:
    run: Path
    calibration: Calibration
    errors: dict[str, float]

    @property
    def n_stops(self) -> int:
        return max(int(self.calibration.provenance["n_captures"]) - 1, 1)  # Less the revisit.


def demo(out: Path, seed: int = 1, progress: Progress = silent) -> list[DemoResult]:
    """Leaves the runs in `out`, with one report that compares the methods on a reflector they never saw."""
    results = []
    for name, scene, method, others in _SWEEPS:
        settings = {"chirp": {"loops": 1, "frames": 3}, "calibration": {"method": method}}
        bench = Bench.model_validate(ON_SIMULATOR | settings | {"simulator": {"scene": scene, "seed": seed}})

        def labelled(activity: str, done: int, total: int, name: str = name) -> None:
            progress(f"{name}: {activity.lower()}", done, total)

        calibrations = [sweep(bench, out / name, report=False, progress=labelled)]
        calibrations += [replay(out / name, method=other) for other in others]
        results += [
            DemoResult(out / name, one, errors_against(world_of(bench), one)) for one in calibrations if one
        ]

    traditional = replay(_record_reflector(bench, out / "still", 10), options=MethodOptions(range_m=6.8))
    results.append(DemoResult(out / "still", traditional, errors_against(world_of(bench), traditional)))
    _record_reflector(bench, out / "reflector", 30)
    as_planned = [one for one in results if (one.run.name, one.calibration.method) in _PLANNED]
    shown = {f"{one.calibration.method}, {one.n_stops} stops": one.calibration for one in as_planned}
    write_report(
        shown, out / REPORT_FILE, recording=load_recording(out / "near"), reflector=out / "reflector"
    )
    return results


def _record_reflector(bench: Bench, folder: Path, snr_db: float) -> Path:
    with open_station(bench.changed({"simulator": {"scene": "reflector", "snr_db": snr_db}})) as station:
        station.bring_up()
        station.collect(station.record(), folder)
    write_text(folder / "capture.mmwave.json", format_mmwave_json(station.waveform))
    return folder


def errors_against(world: World, calibration: Calibration) -> dict[str, float]:
    """The common range bias is scored only where the method claims to know it."""
    channels = calibration.channels
    if not channels.known.any():
        return {}
    tables = channels.phase_rad, channels.gain_db, channels.range_bias_m
    errors = truth.score(world.board, calibration.reference_frequency_hz, *tables)
    if not calibration.range_bias_is_absolute:
        del errors["common_range_bias_mm"]
    if calibration.target_position_m and calibration.method != "tc":  # tc is told where its target is.
        errors["target_mm"] = float(
            1e3 * np.linalg.norm(world.scene.points_m[0] - calibration.target_position_m)
        )
    return errors
