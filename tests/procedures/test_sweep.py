import csv
import errno
import json
import logging
import os
import random
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

import procedures
from drivers.formats.runs.positions import read_positions
from drivers.rail.custom import load_class
from labcal import Calibration, DeviceError, InputError
from procedures.live.run_store import open_run
from sim_devices import Fault
from tests.procedures.benches import (
    LABCAL,
    N_CAPTURES,
    assert_as_good_as_clean,
    assert_at_rest,
    interrupt_after,
    quick_bench,
    served,
    write_bench,
)

# The trial capture comes first, so stop n is recorded once n + 1 captures have been made.
FIRST, MIDDLE, LAST = 1, 4, N_CAPTURES
RIDDEN_OUT = {
    "arming_timeout": [],
    "short_capture": [],
    "dead_chip": [],
    "clipping": [],
    "dropped_connection": [],
    "cut_transfer": [],
    "backlash": [],
    "lost_steps": [],
    "walker": [],
    "missed_trigger": [],
    # These two need a new bring-up to strike, which a dropped connection brings about.
    "failed_bring_up": ["dropped_connection"],
    "phase_jump": ["dropped_connection"],
}
pytestmark = pytest.mark.usefixtures("no_reports")


@pytest.mark.parametrize(
    ("radar", "version", "rail"), [("tda2", "3", "grbl"), ("studio", "2.1", "esp"), ("studio", "3", "zaber")]
)
def test_every_driver_gives_the_planted_errors_and_replay_the_same_numbers(tmp_path, radar, version, rail):
    with served(radar={"driver": radar, "studio_version": version}, rail={"driver": rail}) as (
        simulator,
        bench,
    ):
        live = procedures.sweep(bench, tmp_path / "ü run")
    assert_as_good_as_clean(simulator, live)
    assert simulator._board.n_rf_inits == 1
    replayed = procedures.replay(tmp_path / "ü run")
    np.testing.assert_array_equal(replayed.channels.phase_rad, live.channels.phase_rad)
    assert replayed.quality == live.quality

    rows = list(csv.DictReader((tmp_path / "ü run" / "positions.csv").read_text().splitlines()))
    assert (
        len(rows) == N_CAPTURES and rows[0]["position_mm"] == rows[-1]["position_mm"] != rows[0]["planned_mm"]
    )
    assert (rows[2]["bring_up"], rows[2]["temperatures_c"]) == ("1", "44.0 45.0 46.0 47.0")
    assert json.loads((tmp_path / "ü run" / "run.json").read_text())["status"] == "complete"


@pytest.mark.parametrize("driver", ["manual", "bench_stage:Stage"])
def test_a_person_or_a_users_class_can_be_the_rail(tmp_path, mocker, driver):
    (tmp_path / "bench_stage.py").write_text(
        "class Stage:\n"
        "    def __init__(self, Gear): self.gear = Gear\n"
        "    def move_to(self, position_m): self.carriage.drive_to(position_m * self.gear)\n"
        "    def read_position(self): return self.carriage.motor_m\n"
        "    def stop(self): pass\n"
    )
    with served(rail={"driver": driver, "options": {"Gear": 1}}) as (simulator, bench):
        carriage = simulator.world.carriage

        def person(question):
            if "travel" in question:
                return "0 to 300"
            return (
                f"{carriage.drive_to(float(question.split()[4]) / 1e3 if 'Turn' in question else 0.15) * 1e3}"
            )

        mocker.patch("builtins.input", person)
        mocker.patch.object(load_class("bench_stage:Stage", tmp_path), "carriage", carriage, create=True)
        bench = procedures.load_bench(write_bench(tmp_path / "bench.yaml", bench))
        assert_as_good_as_clean(simulator, procedures.sweep(bench, tmp_path / "run"))


@pytest.mark.parametrize("when", [FIRST, MIDDLE, LAST])
@pytest.mark.parametrize("fault", RIDDEN_OUT)
def test_a_passing_fault_is_ridden_out(tmp_path, fault, when):
    faults = [{"kind": kind, "after_captures": when} for kind in (fault, *RIDDEN_OUT[fault])]
    with served(simulator={"faults": faults}) as (simulator, bench):
        calibration = procedures.sweep(bench, tmp_path)
        assert not simulator._faults.pending, "the fault never struck"
        assert_as_good_as_clean(simulator, calibration)
        assert_at_rest(simulator)
    if fault in ("short_capture", "dead_chip", "clipping", "walker"):
        assert len(list(tmp_path.glob("rejected/*/master_0000_data.bin"))) == 1


@pytest.mark.parametrize("when", [FIRST, MIDDLE, LAST])
@pytest.mark.parametrize(
    ("fault", "times", "cause"),
    [
        ("empty_boot", 1, "power-cycle"),
        ("limit_alarm", 1, "ALARM:1"),
        ("controller_reset", 1, "restarted"),
        ("restart_at_rest", 1, "restarted"),
        ("dead_chip", 99, "slave2"),
    ],
)
def test_a_lasting_fault_is_a_clear_error_and_the_run_resumes(tmp_path, fault, times, cause, when):
    with served(simulator={"faults": [{"kind": fault, "after_captures": when, "times": times}]}) as (
        simulator,
        bench,
    ):
        with pytest.raises(DeviceError, match=f"(?s){cause}.*--resume"):
            procedures.sweep(bench, tmp_path)
        assert_at_rest(simulator)
        assert not (tmp_path / "calibration.json").exists()
        simulator._faults.pending.clear()
        simulator.power_cycle_radar()
        assert_as_good_as_clean(simulator, procedures.sweep(bench, tmp_path, resume=True))


@pytest.mark.parametrize("fault", ["lost_steps", "walker"])
def test_faults_are_seen_in_a_far_scene_too(tmp_path, fault):
    settings = {"scene": "room", "snr_db": 10, "faults": [{"kind": fault, "after_captures": MIDDLE}]}
    with served(simulator=settings, chirp={"samples": 256, "sample_rate_ksps": 5000}) as (_, bench):
        assert procedures.sweep(bench, tmp_path).quality.verdict == "pass"
    assert (tmp_path / {"lost_steps": "superseded", "walker": "rejected"}[fault]).exists()


def test_steps_that_are_always_lost_end_in_an_error(tmp_path):
    faults = [{"kind": "lost_steps", "after_captures": 4 + N_CAPTURES * attempt} for attempt in range(3)]
    with (
        served(simulator={"faults": faults}) as (_, bench),
        pytest.raises(DeviceError, match="begun 3 times"),
    ):
        procedures.sweep(bench, tmp_path)


def test_a_dead_boot_is_caught_before_the_rail_moves(tmp_path):
    with served(simulator={"faults": [{"kind": "empty_boot"}]}) as (simulator, bench):
        with pytest.raises(DeviceError, match="pre-flight"):
            procedures.sweep(bench, tmp_path)
        assert simulator.world.carriage.motor_m == 0.15


@pytest.mark.parametrize("change", ["nothing", "board", "slip"])
def test_resuming_never_mixes_two_board_states_or_rail_origins(tmp_path, change):
    with served() as (simulator, bench):
        slip = Fault("lost_steps", after_captures=3)
        simulator._faults.pending += [slip] * (change == "slip")
        with pytest.raises(KeyboardInterrupt):
            procedures.sweep(bench, tmp_path, progress=interrupt_after(4))
        assert_at_rest(simulator)
        before = (tmp_path / "positions.csv").read_text()
        simulator._faults.pending += [Fault("phase_jump")] * (change == "board")
        assert_as_good_as_clean(simulator, procedures.sweep(bench, tmp_path, resume=True))
    kept_in = tmp_path if change == "nothing" else tmp_path / "superseded" / "1"
    assert (kept_in / "positions.csv").read_text().startswith(before) and (kept_in / "stop_001").is_dir()


def test_resuming_takes_the_cures_that_errors_prescribe(tmp_path):
    with pytest.raises(KeyboardInterrupt), served() as (_, bench):
        procedures.sweep(bench, tmp_path, progress=interrupt_after(2))
    with served() as (simulator, on_other_ports):
        cures = {"sweep": {"settle_s": 0.01, "max_phase_change_deg": 3}, "rail": {"speed_mm_per_s": 5}}
        assert_as_good_as_clean(
            simulator, procedures.sweep(on_other_ports.changed(cures), tmp_path, resume=True)
        )
    assert not (tmp_path / "superseded").exists()


def test_a_table_held_open_by_excel_ends_nothing_and_loses_nothing(tmp_path, mocker):
    rename = Path.replace

    def refuse(source, target):
        if target == tmp_path / "positions.csv" and target.exists():
            raise PermissionError(errno.EACCES, "Access is denied")
        return rename(source, target)

    mocker.patch.object(Path, "replace", refuse)
    mocker.patch("labcal.files._LONGEST_HOLD_S", 0)
    with served() as (simulator, bench):
        with pytest.raises(KeyboardInterrupt):
            procedures.sweep(bench, tmp_path, progress=interrupt_after(3))
        assert_as_good_as_clean(simulator, procedures.sweep(bench, tmp_path, resume=True))
    assert len(procedures.replay(tmp_path).stops.names) == N_CAPTURES and not (tmp_path / "rejected").exists()


def test_the_workers_error_is_not_lost_behind_the_rails(tmp_path, mocker):
    mocker.patch("procedures.live.run_store.RunStore.add", side_effect=OSError(errno.EIO, "Bad sector"))
    with (
        served(simulator={"faults": [{"kind": "limit_alarm", "after_captures": 2}]}) as (_, bench),
        pytest.raises(DeviceError, match=r"(?s)ALARM:1.*Bad sector"),
    ):
        procedures.sweep(bench, tmp_path)


def test_a_full_board_is_found_before_the_rail_moves(tmp_path):
    with served() as (simulator, bench):
        simulator._board.ssd_bytes = 10**10
        with pytest.raises(InputError, match=r"board space: 17\.2 GB needed, 10\.0 GB free"):
            procedures.sweep(bench, tmp_path)
        assert not simulator._motor.n_moves


def test_an_unfinished_run_replays_only_with_a_warning(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        procedures.sweep(quick_bench(), tmp_path, progress=interrupt_after(4))
    quality = procedures.replay(tmp_path).quality
    assert quality.verdict == "warn" and "did not finish" in quality.reasons[0]
    (tmp_path / "calibration.json").write_text("mine")
    assert procedures.sweep(quick_bench(), tmp_path, resume=True).quality.verdict == "pass"
    assert (tmp_path / "superseded" / "results" / "calibration.json").read_text() == "mine"


def test_a_changed_bench_a_second_process_and_a_used_folder_are_refused(tmp_path, cli):
    run, bench_file = tmp_path / "run", write_bench(tmp_path / "bench.yaml", quick_bench())
    with open_run(run, quick_bench(), {}, resume=False) as store:
        store.save()
        second = subprocess.run(
            [*LABCAL, "sweep", bench_file, "--out", run, "--resume"], capture_output=True, text=True
        )
        assert second.returncode == 2 and "Another labcal" in second.stderr
    assert "--resume" in cli("sweep", bench_file, "--out", run).err
    assert "holds other things" in cli("sweep", bench_file, "--out", tmp_path, "--resume").err
    with pytest.raises(InputError, match=r"changed .*chirp\.loops"):
        procedures.sweep(quick_bench(chirp={"loops": 2}), run, resume=True)


@pytest.mark.parametrize("n_writes", [30, 47, 60])
def test_a_full_disk_is_a_clear_error_and_resumable(tmp_path, mocker, n_writes):
    writes = iter(range(10**6))

    def fill_up(descriptor):
        if next(writes) >= n_writes:
            raise OSError(errno.ENOSPC, "No space left on device")

    with served() as (simulator, bench):
        fsync = mocker.patch("os.fsync", side_effect=fill_up)
        with pytest.raises(InputError, match=r"(?s)is full.*--resume"):
            procedures.sweep(bench, tmp_path)
        assert_at_rest(simulator)
        mocker.stop(fsync)
        assert_as_good_as_clean(simulator, procedures.sweep(bench, tmp_path, resume=True))


def finished(run):
    table = run / "positions.csv"
    return [row.columns for row in read_positions(table)] if table.exists() else []


def start_sweep(bench_file, run):
    """Returns once the process has stored one stop more than the run had."""
    n_before = len(finished(run))
    process = subprocess.Popen(
        [*LABCAL, "sweep", bench_file, "--out", run, "--resume"], stderr=subprocess.PIPE, text=True
    )
    while len(finished(run)) == n_before:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.005)
    return process


def test_kills_lose_no_finished_stop(tmp_path):
    rng, run = random.Random(4), tmp_path / "run"
    with served(sweep={"stops": 60}, radar={"timeout_s": 5}) as (simulator, bench):
        simulator.world.drift_rad_per_capture = 1e-4
        bench_file, rows = write_bench(tmp_path / "bench.yaml", bench), []
        for kill in range(8):
            # Most kills land anywhere in a stop's cycle; every fourth lands in start-up or re-measuring.
            early = [*LABCAL, "sweep", bench_file, "--out", run, "--resume"]
            with (
                subprocess.Popen(early, stderr=subprocess.DEVNULL)
                if kill % 4 == 0
                else start_sweep(bench_file, run) as process
            ):
                time.sleep(rng.uniform(0, 0.15 if kill % 4 else 1.6))
                process.kill()
            assert finished(run)[: len(rows)] == rows
            rows = finished(run)
        calibration = procedures.sweep(bench, run, resume=True)
    assert finished(run)[: len(rows)] == rows and not (run / "superseded").exists()
    assert_as_good_as_clean(simulator, calibration)


@pytest.mark.skipif(os.name == "nt", reason="POSIX signals")
def test_a_polite_kill_stops_the_devices_and_exits_with_130(tmp_path):
    with served(sweep={"stops": 60}) as (simulator, bench):
        with start_sweep(write_bench(tmp_path / "bench.yaml", bench), tmp_path / "run") as process:
            process.send_signal(signal.SIGTERM)
            assert process.wait(30) == 130 and "--resume" in process.stderr.read()
        assert_at_rest(simulator)
        assert not simulator._board.is_armed


def test_resuming_a_finished_run_touches_nothing(tmp_path, cli):
    bench_file = write_bench(tmp_path / "bench.yaml", quick_bench())
    assert cli("sweep", bench_file, "--out", tmp_path / "run").status == 0
    before = (tmp_path / "run" / "calibration.json").stat().st_mtime_ns
    assert cli("sweep", bench_file, "--out", tmp_path / "run", "--resume").out.startswith("PASS")
    assert (tmp_path / "run" / "calibration.json").stat().st_mtime_ns == before
    assert Calibration.load(tmp_path / "run" / "calibration.json").method == "nf-joint"


def test_a_run_killed_just_before_its_result_needs_no_device(tmp_path, mocker):
    first = procedures.sweep(quick_bench(), tmp_path)
    (tmp_path / "calibration.json").unlink()
    mocker.patch("socket.socket", side_effect=AssertionError)
    assert procedures.sweep(quick_bench(), tmp_path, resume=True).quality == first.quality


def test_a_run_folder_cannot_redirect_labcal(tmp_path):
    with open_run(tmp_path, quick_bench(), {"radar": {"known_hosts": "../elsewhere"}}, resume=False) as store:
        store.save()
    with pytest.raises(InputError, match=r"radar\.known_hosts"):
        procedures.sweep(quick_bench(), tmp_path, resume=True)


@pytest.mark.parametrize(("scene", "seed"), [("attic", 2), ("post", 3), ("garden", 4)])
def test_a_real_board_is_swept_with_no_false_alarm(tmp_path, caplog, scene, seed):
    settings = {
        "simulator": {"scene": scene, "seed": seed, "flaws": "all"},
        "chirp": {"samples": 384, "sample_rate_ksps": 7500},
    }
    calibration = procedures.sweep(quick_bench(**settings), tmp_path)
    assert calibration.quality.verdict == "pass", calibration.quality.reasons
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


@pytest.mark.parametrize("fault", ["lost_steps", "walker", "dead_chip", "phase_jump"])
def test_a_real_boards_flaws_hide_no_fault(tmp_path, fault):
    faults = [{"kind": kind, "after_captures": MIDDLE} for kind in (fault, *RIDDEN_OUT[fault])]
    assert (
        procedures.sweep(quick_bench(simulator={"flaws": "all", "faults": faults}), tmp_path).quality.verdict
        == "pass"
    )
    assert (tmp_path / ("rejected" if fault in ("walker", "dead_chip") else "superseded")).exists()
