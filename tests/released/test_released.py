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

import drivers
import labcal
import procedures
from drivers.formats.board_file import read_board
from labcal import Calibration
from procedures.bench.file import bench_of_run
from tests.released.v3_values import values_of

# Commits 9ed2142, 659da98 and 69d4116.
V1, V2, V3 = (Path(__file__).with_name(name) for name in ("v1", "v2", "v3"))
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
INTERFACES = [json.loads((release / "interface.json").read_text()) for release in (V1, V2, V3)]


def pinned(part):
    return [pair for interface in INTERFACES for pair in interface.get(part, {}).items()]


def arguments_of(function):
    signature = inspect.signature(function)
    parameters = [one for one in signature.parameters.values() if one.kind != one.VAR_KEYWORD]
    return {
        "positional": [one.name for one in parameters if one.kind == one.POSITIONAL_OR_KEYWORD],
        "keyword": [*signature.parameters],
        "required": [
            one.name for one in parameters if one.default is one.empty and one.kind != one.VAR_POSITIONAL
        ],
    }


@pytest.mark.parametrize("package", PUBLIC)
def test_the_promised_names_are_still_public(package):
    module = importlib.import_module(package)
    later = [name for interface in INTERFACES[1:] for name in interface["names"][package]]
    assert set(module.__all__) >= {*PUBLIC[package].split(), *later}
    assert all(hasattr(module, name) for name in module.__all__)


@pytest.mark.parametrize(("name", "released"), pinned("python"))
def test_a_released_callable_takes_its_arguments_in_their_order(name, released):
    now = arguments_of(pkgutil.resolve_name(name))
    assert now["positional"][: len(released["positional"])] == released["positional"]
    assert set(now["keyword"]) >= set(released["keyword"]) and set(now["required"]) <= set(
        released["required"]
    )


@pytest.mark.parametrize(("name", "properties"), pinned("properties"))
def test_a_released_class_keeps_its_properties(name, properties):
    kind = pkgutil.resolve_name(name)
    assert {*dir(kind), *getattr(kind, "__dataclass_fields__", ())} >= set(properties)


@pytest.mark.parametrize(("command", "flags"), pinned("flags"))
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
    folder = shutil.copytree(V1, tmp_path / "copy")
    bench = procedures.load_bench(folder / "bench.yaml")
    calibration = procedures.sweep(bench, folder / "run", resume=True, report=False)
    assert calibration.quality.verdict == "pass"
    np.testing.assert_allclose(
        np.diff(calibration.stops.positions_m[:4]), np.array([1, 7, 77]) * 0.97589e-3, atol=3e-6
    )


def test_a_version_2_calibration_opens_whole(tmp_path):
    calibration = Calibration.load(V2 / "calibration.json")
    assert calibration.patterns and calibration.band and calibration.accuracy and calibration.leakage
    calibration.save(tmp_path / "again.json")
    stored, again = (
        json.loads(path.read_text()) for path in (V2 / "calibration.json", tmp_path / "again.json")
    )
    for key in stored.keys() - {"tx", "rx", "quality"}:
        assert again[key] == stored[key], key
    assert again["quality"].items() >= stored["quality"].items()


def test_a_version_2_calibration_gives_the_values_that_it_gave():
    calibration, released = Calibration.load(V2 / "calibration.json"), np.load(V2 / "values.npz")
    tx, rx, sample = np.ogrid[:12, :16, :256]
    every_range_and_direction = 50 * np.exp(1j * (0.37 * tx**2 + 0.9 * rx + 0.004 * sample**2))
    raw = (every_range_and_direction + calibration.leakage.signal).astype(np.complex64)
    aimed = calibration.at_azimuth(-25).channels
    now = {
        "applied": calibration.apply(raw, calibration.chirp)[..., 5::32],
        "far": calibration.steering_vectors([-50, 0, 17.3]),
        "near": calibration.steering_vectors([-50, 0, 17.3], [77.6e9, 79.9e9], 1.5),
        "at_azimuth": np.array([aimed.phase_rad, aimed.gain_db, aimed.range_bias_m]),
    }
    for name, values in now.items():
        np.testing.assert_allclose(values, released[name], rtol=1e-3, atol=1e-6, err_msg=name)


@pytest.mark.parametrize("run", ["pass", "stops"])
def test_a_second_releases_run_replays_to_the_calibration_stored_with_it(run):
    stored, again = Calibration.load(V2 / run / "calibration.json"), procedures.replay(V2 / run)
    assert again.quality.verdict == "pass" and again.channels.known.all()
    assert labcal.compare(stored, again).quality.figures["phase_deg"] < 0.3


@pytest.mark.parametrize(
    ("board", "driver", "samples"), [("cascade", "tda2", 512), ("xwr1843", "dca1000", 256)]
)
def test_a_second_releases_bench_opens(board, driver, samples):
    bench = procedures.load_bench(V2 / f"bench_{board}.yaml")
    assert (bench.radar.driver, bench.chirp.samples, bench.sweep.mode) == (driver, samples, "moving")


def test_a_second_releases_interrupted_run_is_resumed_with_its_chip_state(tmp_path):
    folder = shutil.copytree(V2, tmp_path / "copy")
    bench = procedures.load_bench(folder / "bench_stops.yaml")
    calibration = procedures.sweep(bench, folder / "interrupted", resume=True, report=False)
    assert calibration.quality.verdict == "pass"
    assert (folder / "chip_state.json").read_bytes() == (V2 / "chip_state.json").read_bytes()


def test_a_second_releases_board_and_chirp_files_open():
    array, waveform = read_board(V2 / "board.yaml"), drivers.read_config(V2 / "chirp.yaml").waveform
    np.testing.assert_allclose(np.diff(array.virtual_m[..., 0].ravel()), 0.95e-3)
    assert waveform.tx_order == (0, 2, 1) and waveform.n_loops == 16
    assert (waveform.chirp.slope_hz_per_s, waveform.chirp.adc_start_s) == pytest.approx((66e12, 6e-6))


def test_a_version_3_calibration_opens_whole(tmp_path):
    calibration = Calibration.load(V3 / "calibration.json")
    assert calibration.detail and calibration.near_patterns and calibration.leakage
    calibration.save(tmp_path / "again.json")
    stored, again = (
        json.loads(path.read_text()) for path in (V3 / "calibration.json", tmp_path / "again.json")
    )
    for key in stored.keys() - {"tx", "rx"}:
        assert again[key] == stored[key], key


def test_a_version_3_calibration_gives_the_values_that_it_gave():
    released = np.load(V3 / "values.npz")
    for name, values in values_of(Calibration.load(V3 / "calibration.json")).items():
        miss = np.linalg.norm(values - released[name]) / np.linalg.norm(released[name])
        assert miss < 2e-3, name


@pytest.mark.parametrize(("board", "driver"), [("cascade", "tda2"), ("xwr1843", "dca1000")])
def test_a_third_releases_bench_opens(board, driver):
    bench = procedures.load_bench(V3 / f"bench_{board}.yaml")
    assert (bench.board, bench.radar.driver, bench.simulator.scene) == (board, driver, "post")


def test_a_third_releases_push_by_hand_keeps_its_settings():
    rail = bench_of_run(V3 / "push").rail
    assert (rail.driver, rail.length_mm) == ("external", 60)
