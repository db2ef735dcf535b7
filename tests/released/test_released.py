"""What a release has let users store, and call, keeps working. The files here are never regenerated."""

import importlib
import inspect
import json
import pkgutil
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import procedures
from labcal import Calibration

V1 = Path(__file__).with_name("v1")
PUBLIC = {
    "labcal": "METHODS AntennaArray Calibration ChannelErrors Chirp DeviceError InputError LabcalError "
    "MethodOptions Quality Sweep Waveform board calibrate cascade compare plan_moves plan_stops",
    "labcal.methods": "METHODS MethodOptions calibrate",
    "labcal.iq": "Imbalance chirps_needed cramer_rao_bound estimate_blind estimate_ml fisher_matrix",
    "labcal.processing": "BeamPattern Target backproject beam_pattern detect range_doppler",
    "drivers": "Capture Radar RadarConfig Rail RailInfo export_calibration open_capture read_calibration "
    "read_config",
    "procedures": "Answers Bench Check ReadOptions apply check detect image init_bench inspect load_bench "
    "load_recording measure_iq operate replay replay_each sweep verify write_report",
    "sim_devices": "Board Carriage Fault Scene SimulatedBench World",
}
INTERFACE = json.loads((V1 / "interface.json").read_text())


def arguments_of(function):
    parameters = inspect.signature(function).parameters.values()
    return {
        "positional": [one.name for one in parameters if one.kind == one.POSITIONAL_OR_KEYWORD],
        "keyword": [one.name for one in parameters],
        "required": [one.name for one in parameters if one.default is one.empty],
    }


@pytest.mark.parametrize("package", PUBLIC)
def test_the_promised_names_are_still_public(package):
    module = importlib.import_module(package)
    assert set(module.__all__) >= set(PUBLIC[package].split())
    assert all(hasattr(module, name) for name in module.__all__)


@pytest.mark.parametrize(("name", "released"), INTERFACE["python"].items())
def test_a_released_callable_takes_its_arguments_in_their_order(name, released):
    now = arguments_of(pkgutil.resolve_name(name))
    assert now["positional"][: len(released["positional"])] == released["positional"]
    assert set(now["keyword"]) >= set(released["keyword"]) and set(now["required"]) <= set(
        released["required"]
    )


@pytest.mark.parametrize(("command", "flags"), INTERFACE["flags"].items())
def test_a_released_command_keeps_its_flags(cli, command, flags):
    assert set(re.findall(r"--[\w-]+", cli(command, "--help").out)) >= set(flags)


def test_a_version_1_calibration_opens_whole(tmp_path):
    calibration = Calibration.load(V1 / "calibration.json")
    assert calibration.sigma and calibration.iq and calibration.leakage and calibration.stops
    calibration.save(tmp_path / "again.json")
    stored, again = (
        json.loads(path.read_text()) for path in (V1 / "calibration.json", tmp_path / "again.json")
    )
    for key in stored.keys() - {"version", "tx", "rx"}:  # The terms are derived from the channels.
        assert again[key] == stored[key], key


def test_a_version_1_bench_and_run_are_taken_up(tmp_path):
    run = shutil.copytree(V1 / "run", tmp_path / "run")
    calibration = procedures.sweep(procedures.load_bench(V1 / "bench.yaml"), run, resume=True, report=False)
    assert calibration.quality.verdict == "pass"
    np.testing.assert_allclose(
        np.diff(calibration.stops.positions_m[:4]), np.array([1, 7, 77]) * 0.97589e-3, atol=3e-6
    )
