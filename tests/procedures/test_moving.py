"""Scans that others recorded, and passes recorded on the simulator through the real drivers."""

import signal
import subprocess
import sys
import time
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest

import labcal
import procedures
from drivers import RadarConfig, open_capture
from drivers.formats.configs.mmwave_json import format_mmwave_json
from labcal import DeviceError, InputError
from procedures import ReadOptions, load_recording, replay
from procedures.bench.derived_settings import is_moving
from procedures.bench.devices import open_devices
from sim_devices.ti_files import write_stream
from tests.procedures.benches import LABCAL, assert_at_rest, quick_bench, served, write_bench
from tests.support import WAVEFORM, make_world, said, score

SHORT = replace(WAVEFORM, chirp=replace(WAVEFORM.chirp, n_samples=128, sample_rate_hz=4e6))
SPEED_M_PER_S, N_FRAMES, LOST = 6.5e-3, 135, (40, 77)
MOVING = {"sweep": {"mode": "moving", "stops": None}, "chirp": {"frame_period_ms": 100, "loops": 2}}


@cache
def frames_of(scene):
    world = make_world(scene)
    places_m = 0.15 + SPEED_M_PER_S * 0.1 * (np.arange(N_FRAMES) - N_FRAMES / 2)
    return world, [
        world.frame_on_the_move(SHORT, n, place_m, SPEED_M_PER_S) for n, place_m in enumerate(places_m)
    ]


def write_scan(folder, scene, table=f"capture,position_mm,speed_mm_per_s\npass,0,{SPEED_M_PER_S * 1e3}\n"):
    world, frames = frames_of(scene)
    write_stream(
        folder / "pass", ((n * 100_000, one) for n, one in enumerate(frames) if n not in LOST), SHORT
    )
    (folder / "sweep.mmwave.json").write_text(format_mmwave_json(SHORT))
    if table:
        (folder / "positions.csv").write_text(table)
    return world


def test_a_lost_frame_leaves_a_gap_and_shifts_nothing(tmp_path):
    write_scan(tmp_path, "room")
    numbers = [n for n in range(1, N_FRAMES - 1) if n not in LOST]
    np.testing.assert_allclose(load_recording(tmp_path).sweep.positions_m, np.multiply(numbers, 0.65e-3))


@pytest.mark.parametrize(
    ("method", "scene", "limit_deg"),
    [
        ("wide", "room", 0.5),
        ("ff-joint", "room", 0.5),
        ("nf-joint", "attic", 0.2),
        ("nf", "attic", 3),
        ("ff", "room", 8),
    ],
)
def test_every_method_that_moves_takes_a_scan(tmp_path, method, scene, limit_deg):
    world = write_scan(tmp_path, scene)
    calibration = replay(tmp_path, method=method)
    assert calibration.quality.verdict != "fail" and score(world, calibration)["phase_deg"] < limit_deg, said(
        calibration
    )


def test_the_frames_to_use_may_be_headed_in_words(tmp_path):
    write_scan(
        tmp_path, "room", "capture,position_mm,speed_mm_per_s,First Frame,Last Frame\npass,0,6.5,8.0,30.0\n"
    )
    np.testing.assert_allclose(load_recording(tmp_path).sweep.positions_m, np.arange(8, 31) * 0.65e-3)


def test_a_speed_that_is_stated_wrong_is_refined(tmp_path):
    world = write_scan(tmp_path, "room", "Capture;Position (mm);Speed (mm/s)\npass;0;6,5325\n")
    calibration = replay(tmp_path, method="wide")
    assert calibration.quality.figures["speed_over_stated"] == pytest.approx(1 / 1.005, abs=1e-3)
    assert calibration.quality.verdict == "pass" and score(world, calibration)["pointing_deg"] < 0.15


def test_one_file_takes_a_step_and_is_never_averaged_without_one(tmp_path):
    write_scan(tmp_path, "attic", None)
    found = replay(tmp_path / "pass", reading=ReadOptions(step_m=0.65e-3), method="nf-joint")
    assert found.target_position_m == pytest.approx((-0.15, 0, 1), abs=0.01)
    with pytest.raises(InputError, match=r"do not hold still.*--step-mm"):
        replay(tmp_path / "pass")


def test_an_array_may_have_a_stop_axis(tmp_path):
    np.save(tmp_path / "scan.npy", np.array(frames_of("attic")[1][:20])[:, 0])
    (tmp_path / "sweep.mmwave.json").write_text(format_mmwave_json(SHORT))
    reading = ReadOptions(axes="stop,tx,rx,sample")
    assert len(load_recording(tmp_path / "scan.npy", replace(reading, step_m=0.65e-3)).sweep.samples) == 20
    with pytest.raises(InputError, match="stop axis"):
        load_recording(tmp_path / "scan.npy", reading)


@pytest.mark.parametrize("heading", ["speed", "speed_mm_per_min", "velocity"])
def test_a_speed_with_no_clear_unit_is_refused(tmp_path, heading):
    (tmp_path / "positions.csv").write_text(f"capture,position_mm,{heading}\npass,0,390\n")
    with pytest.raises(InputError, match="speed_mm_per_s"):
        load_recording(tmp_path)


def moving(**changes):
    return {key: MOVING.get(key, {}) | changes.get(key, {}) for key in MOVING | changes}


def assert_good(simulator, calibration):
    errors = score(simulator.world, calibration)
    assert calibration.quality.verdict == "pass", said(calibration)
    assert errors["phase_deg"] < 0.3 and errors["pointing_deg"] < 0.1, errors


@pytest.mark.parametrize(("radar", "rail"), [("tda2", "grbl"), ("tda2", "zaber"), ("studio", "esp")])
def test_a_pass_calibrates_and_replays(tmp_path, radar, rail):
    settings = moving(
        radar={"driver": radar, "timeout_s": 30}, rail={"driver": rail}, calibration={"method": "nf-joint"}
    )
    with served(**settings) as (simulator, bench):
        calibration = procedures.sweep(bench, tmp_path, report=False)
        assert_good(simulator, calibration)
        assert simulator._board.n_rf_inits <= 4 and simulator.world.n_captures == 2
    assert calibration.provenance["n_captures"] > 120
    assert [path.name for path in tmp_path.iterdir() if path.is_dir()] == ["pass_000"]
    assert procedures.sweep(bench, tmp_path, resume=True).method == "nf-joint"


def faulty(kind, **changes):
    faults = {"faults": [{"kind": kind, "after_captures": 1}]}
    return served(
        **moving(radar={"timeout_s": 10}, simulator=faults, calibration={"method": "nf-joint"}, **changes)
    )


@pytest.mark.parametrize("kind", ["short_capture", "dead_chip", "clipping", "walker", "dropped_connection"])
def test_a_spoiled_pass_is_taken_again(tmp_path, caplog, kind):
    with faulty(kind) as (simulator, bench):
        assert_good(simulator, procedures.sweep(bench, tmp_path, report=False))
    assert "The pass is taken again" in caplog.text


@pytest.mark.parametrize("kind", ["limit_alarm", "controller_reset", "cut_rail_link"])
def test_a_rail_fault_in_mid_pass_stops_everything_and_is_resumable(tmp_path, kind):
    with faulty(kind) as (simulator, bench):
        (fault,), plan = simulator._faults.pending, simulator._faults
        plan.pending, transmit = [], simulator._board.transmit

        def strike_once_the_pass_has_begun(waveform):
            transmit(waveform)
            plan.pending += [fault] * (waveform.n_frames > 60 and simulator.world.n_captures == 2)

        simulator._board.transmit = strike_once_the_pass_has_begun
        with pytest.raises(DeviceError, match="--resume"):
            procedures.sweep(bench, tmp_path, report=False)
        assert not any(chip.is_framing for chip in simulator._device("tda2").chips)
        assert_good(simulator, procedures.sweep(bench, tmp_path, resume=True, report=False))


def test_a_carriage_that_does_not_follow_is_noticed(tmp_path):
    with served(**moving(radar={"timeout_s": 30}, sweep={"retries": 0})) as (simulator, bench):
        stuck = simulator.world.carriage.pose()
        simulator.world.carriage.pose = lambda place_m=None: stuck
        with pytest.raises(DeviceError, match="motor's power"):
            procedures.sweep(bench, tmp_path)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
def test_ctrl_c_or_a_kill_in_mid_pass_can_be_resumed(tmp_path, how):
    with served(**moving(radar={"timeout_s": 30}, calibration={"method": "nf-joint"})) as (simulator, bench):
        transmit = simulator._board.transmit

        def slow_down_for_the_pass(waveform):
            simulator._clock.realistic = waveform.n_frames > 60
            transmit(waveform)

        simulator._board.transmit = slow_down_for_the_pass
        command = [*LABCAL, "sweep", write_bench(tmp_path / "bench.yaml", bench), "--out", tmp_path / "run"]
        hear_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # A background job ignores it.
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=hear_ctrl_c) as process:
            while process.poll() is None and not (
                simulator._clock.realistic and simulator._motor.is_moving()
            ):
                time.sleep(0.05)
            time.sleep(0.5)
            process.send_signal(getattr(signal, how))
            said_last = process.communicate(timeout=60)[1]
        if how == "SIGINT":
            assert process.returncode == 130 and "--resume" in said_last, said_last
            assert_at_rest(simulator)
            assert simulator._motor.position_m < simulator._motor.last_move.end_m - 0.03
        simulator._board.transmit, simulator._clock.realistic = transmit, False
        assert_good(simulator, procedures.sweep(bench, tmp_path / "run", resume=True, report=False))


def test_what_cannot_cruise_keeps_stopping(tmp_path):
    class OwnRail:
        def __init__(self, rail):
            for name in ("connect", "home", "move_to", "read_position", "stop", "close"):
                setattr(self, name, getattr(rail, name))

    with served(**moving()) as (_, bench), open_devices(bench) as (_, _, rail):
        procedures.sweep(bench, tmp_path, rail=OwnRail(rail), report=False)
    assert len(list(tmp_path.glob("stop_*"))) == 13


def test_a_new_bench_file_moves_and_an_old_one_stops(tmp_path):
    assert is_moving(procedures.load_bench(procedures.init_bench(tmp_path)))
    assert not is_moving(quick_bench(sweep={"stops": None}))


def test_refresh_takes_its_own_capture_from_a_bench_file(tmp_path, cli):
    bench = quick_bench(simulator={"scene": "reflector"}, chirp={"samples": 256, "sample_rate_ksps": 5000})
    procedures.capture(bench, tmp_path / "still")
    true = replay(tmp_path / "still")
    stale = replace(true.channels, phase_rad=true.channels.phase_rad + np.repeat([0.3, -0.2, 0.1, 0], 4))
    replace(true, channels=stale).save(tmp_path / "old.json")
    result = cli(
        "refresh",
        write_bench(tmp_path / "bench.yaml", bench),
        "--cal",
        tmp_path / "old.json",
        "--out",
        tmp_path / "new.json",
    )
    assert result.status == 0 and "the chips had moved by 10" in result.out, result.out + result.err
    assert (
        labcal.compare(true, labcal.Calibration.load(tmp_path / "new.json")).quality.figures["phase_deg"]
        < 0.3
    )


def write_stamps(folder, periods):
    frame = np.ones((1, 12, 16, SHORT.chirp.n_samples), complex)
    write_stream(folder, ((10**6 + round(1e5 * period), frame) for period in periods), SHORT)
    return open_capture(folder, RadarConfig(SHORT))


@pytest.mark.parametrize(
    ("late", "lost"),
    [
        ({30: 0.6}, ()),
        ({30: 0.99}, ()),
        ({30: 0.4}, ()),
        ({0: 0.7}, ()),
        ({30: 0.7}, (31,)),
        ({30: 0.9}, (29,)),
        ({30: 2.3, 31: 1.31, 32: 0.32}, ()),
    ],
)
def test_a_late_stamp_costs_its_own_frame_and_shifts_no_other(tmp_path, late, lost):
    sent = [number for number in range(70) if number not in lost]
    capture = write_stamps(tmp_path, [1.0001 * number + late.get(number, 0) for number in sent])
    kept = [number for number in sent[1:-1] if number not in late]
    assert [sent[frame] for frame in capture.scan_frames] == kept
    assert capture.frame_numbers[capture.scan_frames].tolist() == kept


@pytest.mark.parametrize("true_period", [0.5, 0.9, 0.98])
def test_a_wrong_frame_period_is_not_taken_for_late_stamps(tmp_path, true_period):
    with pytest.raises(InputError, match="do not fit a frame period"):
        _ = write_stamps(tmp_path, true_period * np.arange(70)).scan_frames
