"""Outside data, and simulated recordings with known errors."""

import importlib.util
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import labcal
from drivers.formats.configs.mmwave_json import format_mmwave_json
from sim_devices import Board, Carriage, Scene, World
from sim_devices.ti_files import write_capture
from sim_devices.world import truth
from sim_devices.world.user_score import AZIMUTHS_DEG, score_reflectors

ROOT = Path(__file__).parents[1]
CHIRP = labcal.Chirp(
    start_frequency_hz=77e9, slope_hz_per_s=79e12, sample_rate_hz=8e6, n_samples=256, adc_start_s=6e-6
)
WAVEFORM = labcal.Waveform(
    chirp=CHIRP,
    tx_order=tuple(range(11, -1, -1)),
    n_loops=1,
    n_frames=1,
    idle_s=5e-6,
    ramp_end_s=40e-6,
    frame_period_s=0.1,
)
SINGLE_CHIP_WAVEFORM = replace(
    WAVEFORM,
    chirp=replace(CHIRP, slope_hz_per_s=66e12, sample_rate_hz=5e6),
    tx_order=(0, 1, 2),
    n_loops=12,
    n_frames=3,
    idle_s=12e-6,
    ramp_end_s=58e-6,
    frame_period_s=0.02,
)
FULL_M = labcal.plan_moves(labcal.cascade()).positions_m
SHORT_M = FULL_M[[0, 1, 4, 13, 28, 33, 47, 54, 64, 70, 72, 85, 0]]


def shared(relative):
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"needs ../shared/{relative}, which is not part of the repository")
    return path


def real(relative):
    return shared(f"data/real/{relative}")


@cache
def reference_tool(name="reference_sweep"):
    if name != "reference_sweep":
        reference_tool()  # The others import it.
    spec = importlib.util.spec_from_file_location(name, shared(f"tools/{name}.py"))
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def make_world(scene, seed=1, flaws=(), **changes):
    """With no flaws unless asked, so that the planted errors are the whole truth."""
    scene = Scene.named(scene, seed, flaws=flaws) if isinstance(scene, str) else scene
    return World(
        **{
            "scene": scene,
            "board": Board.random(seed, flaws=flaws),
            "carriage": Carriage(seed, flaws=flaws),
            "seed": seed,
        }
        | changes
    )


def captures(world, positions_m, waveform=WAVEFORM, before_stop=lambda stop: None):
    for stop, position_m in enumerate(positions_m):
        world.carriage.drive_to(world.carriage.travel_m / 2 + position_m)
        before_stop(stop)
        yield world.capture(waveform)


def simulate(world, positions_m=(0.0,), waveform=WAVEFORM, before_stop=lambda stop: None):
    samples = np.stack(
        [frames[-1].mean(axis=0) for frames in captures(world, positions_m, waveform, before_stop)]
    )
    return labcal.Sweep(
        chirp=waveform.chirp, array=labcal.cascade(), positions_m=np.array(positions_m), samples=samples
    )


def write_run(folder, world, positions_m=(0.0,), **changes):
    waveform = replace(WAVEFORM, **changes)
    for stop, frames in enumerate(captures(world, positions_m, waveform)):
        write_capture(folder / f"stop_{stop:03}", frames, waveform)
    rows = [f"stop_{stop:03},{position_m * 1e3:.4f}\n" for stop, position_m in enumerate(positions_m)]
    (folder / "positions.csv").write_text("capture,position_mm\n" + "".join(rows))
    (folder / "sweep.mmwave.json").write_text(format_mmwave_json(waveform))
    return folder


def score(world, calibration):
    errors = calibration.channels
    frequency_hz = calibration.reference_frequency_hz
    return truth.score(world.board, frequency_hz, errors.phase_rad, errors.gain_db, errors.range_bias_m)


def user_gets(world, calibration, azimuths_deg=AZIMUTHS_DEG):
    """Scores on reflectors that no fit saw. They come with no leakage, so none is subtracted."""
    plain = replace(calibration, leakage=None)
    return score_reflectors(
        world, plain.chirp, lambda samples: plain.apply(samples, plain.chirp), azimuths_deg
    )


def said(result):
    return " ".join(getattr(result, "quality", result).reasons)
