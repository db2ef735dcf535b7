"""The whole job on a simulated bench, through the real drivers, scored against the planted truth."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from labcal import Calibration
from procedures.bench import Bench
from procedures.devices import pointed_at, simulate
from procedures.progress import Progress, silent
from procedures.replay import replay
from procedures.sweep import sweep
from sim_devices import World, truth

# Run folder, scene, the method that the sweep is planned for, and the others that its recording allows.
_SWEEPS = (
    ("far", "garden", "ff-joint", ()),
    ("near", "attic", "nf-joint", ()),
    ("far-86", "garden", "ff", ("ff-joint",)),
    ("near-86", "attic", "nf", ("nf-joint",)),
)


@dataclass(frozen=True, eq=False)
class DemoResult:
    run: Path
    calibration: Calibration
    errors: dict[str, float]


def demo(out: Path, seed: int = 1, progress: Progress = silent) -> list[DemoResult]:
    results = []
    for name, scene, method, others in _SWEEPS:
        bench = Bench.model_validate(
            {
                "radar": {"driver": "tda2", "host": "simulator"},
                "rail": {"driver": "grbl", "port": "simulator"},
                "chirp": {"loops": 1, "frames": 3},
                "calibration": {"method": method},
                "simulator": {"scene": scene, "seed": seed},
            }
        )

        def labelled(activity: str, done: int, total: int, name: str = name) -> None:
            progress(f"{name}: {activity.lower()}", done, total)

        with simulate(bench) as simulator:
            calibrations = [sweep(pointed_at(bench, simulator), out / name, progress=labelled)]
        calibrations += [replay(out / name, method=other) for other in others]
        results += [
            DemoResult(out / name, one, errors_against(simulator.world, one)) for one in calibrations if one
        ]
    return results


def errors_against(world: World, calibration: Calibration) -> dict[str, float]:
    """The common range bias is scored only where the method claims to know it."""
    channels = calibration.channels
    if not channels.known.any():
        return {}
    tables = channels.phase_rad, channels.gain_db, channels.range_bias_m
    errors = truth.score(world.board, calibration.reference_frequency_hz, *tables)
    if not calibration.range_bias_is_absolute:
        del errors["common_range_bias_mm"]
    if calibration.target_position_m:
        errors["target_mm"] = float(
            1e3 * np.linalg.norm(world.scene.points_m[0] - calibration.target_position_m)
        )
    return errors
