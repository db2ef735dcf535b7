"""How a pass is planned, judged, copied and ended, and who may drive it."""

import shutil
import threading

import numpy as np
import pytest

import procedures
from drivers.formats.configs.mmwave_json import format_mmwave_json
from drivers.radar.board_files import BoardFiles
from drivers.radar.table import radar_driver
from drivers.radar.tda2.radar import Tda2Radar
from drivers.rail.grbl import GrblRail
from labcal import DeviceError, InputError
from procedures.bench.derived_settings import is_moving, site_of, waveform_of
from procedures.bench.simulation import pointed_at, simulate
from procedures.live.cruise import Cruise, cruise_of
from procedures.live.duration import CopyRate, predict_duration_s, typical_duration_s
from procedures.live.judge_pass import judge_pass
from procedures.live.station import Shot, Station
from sim_devices.ti_files import write_stream
from tests.drivers.wires import serving
from tests.procedures.benches import quick_bench, served, write_bench
from tests.support import ROOT, make_world, said, score

PASS = {
    "radar": {"timeout_s": 60},
    "sweep": {"mode": "moving", "stops": None, "retries": 0},
    "chirp": {"frame_period_ms": 100},
    "calibration": {"method": "none"},
}


def a_pass(**changes):
    return {key: PASS.get(key, {}) | changes.get(key, {}) for key in PASS | changes}


def assert_placed_truly(run, moves):
    """Each frame that is used was taken at full speed, where the run says."""
    move = [move for move in moves if move.end_m - move.start_m > 0.08][-1]
    positions_m = procedures.load_recording(run).sweep.positions_m
    true_m = np.array([move.after(time_s) for time_s in np.arange(0, 30, 1e-3)])
    cruising_m = true_m[true_m[:, 1] > 0.9999 * true_m[:, 1].max(), 0]
    assert 0.8 * np.ptp(cruising_m) < np.ptp(positions_m) < np.ptp(cruising_m)
    assert np.median(np.diff(positions_m)) == pytest.approx(move.speed_m_per_s * 0.1, rel=2e-3)


def spy_on_moves(simulator):
    moves, start = [], simulator._motor.start

    def noted(*arguments, **named):
        start(*arguments, **named)
        moves.append(simulator._motor.last_move)

    simulator._motor.start = noted
    return moves


def test_a_slow_controller_a_late_stamp_and_the_copys_progress(tmp_path):
    faults, shown = {"faults": [{"kind": "late_stamp", "after_captures": 1}]}, []
    with served(**a_pass(simulator=faults, chirp={"samples": 64})) as (simulator, bench):
        simulator._device("grbl").settings[110] = 300  # mm a minute, which is less than a pass would take
        moves = spy_on_moves(simulator)
        procedures.sweep(bench, tmp_path, progress=lambda *step: shown.append(step))
        assert not simulator._faults.pending
    assert_placed_truly(tmp_path, moves)
    copied = [(done, total) for activity, done, total in shown if activity.startswith("Copying")]
    megabytes = sum(file.stat().st_size for file in tmp_path.glob("pass_000/*data.bin")) / 1e6
    assert copied == sorted(copied) and copied[0][0] == 0 and len(set(copied)) > 4
    assert copied[-1] == (np.ceil(megabytes),) * 2


def test_many_loops_slow_the_pass_down_so_that_no_frame_is_smeared():
    bench = quick_bench(**a_pass(chirp={"loops": 64}))
    waveform = waveform_of(bench)
    smear_m = cruise_of(bench, 0.09).speed_m_per_s * 64 * 12 * 64e-6
    assert smear_m == pytest.approx(waveform.chirp.wavelength_m / 32, rel=0.01)


def write_pass(folder, bench, places_and_speeds, lost=()):
    waveform, world = waveform_of(bench), make_world("attic", snr_db=25)
    frames = (
        (100_000 * number, world.frame_on_the_move(waveform, number, *state))
        for number, state in enumerate(places_and_speeds)
        if number not in lost
    )
    write_stream(folder / "pass", frames, waveform)
    (folder / "sweep.mmwave.json").write_text(format_mmwave_json(waveform))
    return waveform


def test_the_cruise_is_found_between_its_ramps_by_time_and_not_by_count(tmp_path):
    bench, cruise = quick_bench(**a_pass(chirp={"samples": 64})), Cruise(0.04, 0.0064, 0.1)
    start, ramp, at_speed = 5, 5, cruise.length_m / cruise.step_m
    fine = np.arange(0, cruise.n_frames, 0.01)
    speeds = np.interp(fine, start + np.array([0, ramp, at_speed, at_speed + ramp]), [0, 1, 1, 0])
    states = np.c_[0.13 + np.cumsum(speeds) * 0.01 * cruise.step_m, speeds * cruise.speed_m_per_s][::100]
    waveform = write_pass(tmp_path, bench, states, lost=(14, 17, 20, 23, 26, 29))
    _, motion = judge_pass(tmp_path / "pass", waveform, bench, cruise)
    assert motion.halfway == pytest.approx(start + (at_speed + ramp) / 2, abs=0.8)
    assert start + ramp <= motion.cruising[0] and motion.cruising[-1] <= start + at_speed


def test_each_tx_is_placed_where_the_carriage_was_when_it_sent(tmp_path):
    bench = quick_bench(**a_pass(chirp={"idle_us": 1400}))
    world = make_world("attic", snr_db=25)
    write_pass(tmp_path, bench, [(0.11 + 0.65e-3 * number, 6.5e-3) for number in range(125)])
    (tmp_path / "positions.csv").write_text("capture,position_mm,speed_mm_per_s\npass,0,6.5\n")
    # TX12 sends first and TX1 last, eleven chirps later.
    sweep = procedures.load_recording(tmp_path).sweep
    assert sweep.tx_lead_m[0] - sweep.tx_lead_m[11] == pytest.approx(11 * 1457e-6 * 6.5e-3)
    calibration = procedures.replay(tmp_path, method="nf-joint")
    assert score(world, calibration)["phase_deg"] < 0.3


def test_the_rail_is_stopped_before_the_recording_is_ended(tmp_path, mocker):
    order, stop, cruise_to = [], GrblRail.stop, GrblRail.cruise_to

    def interrupted(rail, position_m, speed_m_per_s):
        if speed_m_per_s < 0.009:
            order.clear()
            raise KeyboardInterrupt
        return cruise_to(rail, position_m, speed_m_per_s)

    mocker.patch.object(GrblRail, "cruise_to", interrupted)
    mocker.patch.object(GrblRail, "stop", lambda rail: order.append("rail") or stop(rail))
    mocker.patch.object(Tda2Radar, "stop", lambda _: order.append("radar"))
    with served(**a_pass()) as (_, bench), pytest.raises(KeyboardInterrupt):
        procedures.sweep(bench, tmp_path)
    assert order[:2] == ["rail", "radar"]


def test_ctrl_c_does_not_wait_for_the_copy_of_a_pass(tmp_path, mocker):
    fetch, move_to, is_copying, looks = BoardFiles.fetch, GrblRail.move_to, threading.Event(), []

    def endless(files, name, folder, see):
        if "pass" not in folder.name:
            fetch(files, name, folder, see)
            return
        is_copying.set()
        while len(looks) < 2000:
            looks.append(see(0, 1) or threading.Event().wait(0.01))

    def interrupted(rail, position_m):
        if is_copying.wait(5 if simulator.world.n_captures == 2 else 0):
            raise KeyboardInterrupt
        return move_to(rail, position_m)

    mocker.patch.object(BoardFiles, "fetch", endless)
    mocker.patch.object(GrblRail, "move_to", interrupted)
    with served(**a_pass(chirp={"samples": 64})) as (simulator, bench), pytest.raises(KeyboardInterrupt):
        procedures.sweep(bench, tmp_path)
    assert is_copying.is_set() and len(looks) < 2000


def test_a_rail_fault_on_the_way_back_does_not_cost_the_pass(tmp_path, mocker):
    move_to = GrblRail.move_to

    def failing(rail, position_m):
        if simulator.world.n_captures == 2:
            raise DeviceError("The cable fell out.")
        return move_to(rail, position_m)

    mocker.patch.object(GrblRail, "move_to", failing)
    with (
        served(**a_pass(chirp={"samples": 64})) as (simulator, bench),
        pytest.raises(DeviceError, match="cable"),
    ):
        procedures.sweep(bench, tmp_path)
    assert len(procedures.load_recording(tmp_path).sweep.positions_m) > 100


def test_the_copy_is_timed_apart_from_logging_in(tmp_path, mocker):
    class Radar:
        def fetch_watched(self, name, folder, see):
            for copied_bytes in (0, 2_000_000, 4_000_000):
                see(copied_bytes, 4_000_000)

    mocker.patch("procedures.live.station.time", **{"perf_counter.side_effect": [10, 11.5, 11.75, 12]})
    station = Station(quick_bench(), Radar(), mocker.Mock())
    station.fetch(Shot("trial", 0, 0, (), 1), tmp_path / "trial")
    assert station.copy_rate == CopyRate(8e6, setup_s=1.5)


def test_the_predicted_time_counts_the_copy(tmp_path):
    bench, ends_m = procedures.load_bench(procedures.init_bench(tmp_path)), (-0.0465, 0.0465)
    slow_s, slower_s = (predict_duration_s(bench, ends_m, 6, None, CopyRate(rate)) for rate in (6.4e6, 3.2e6))
    n_bytes = cruise_of(bench, 0.093).n_frames * 192 * 2 * 512 * 4
    assert slower_s - slow_s == pytest.approx(n_bytes / 6.4e6) and typical_duration_s(bench, ends_m) == slow_s
    stopping = bench.changed({"sweep": {"mode": "stops"}, "chirp": {"loops": 64}})
    assert typical_duration_s(stopping, np.linspace(*ends_m, 12)) > 12 * 5 * 192 * 64 * 512 * 4 / 6.4e6


@pytest.mark.parametrize(
    ("driver", "free_mb", "verdict"), [("tda2", 0, "fail"), ("studio", 0, "fail"), ("tda2", 60, "warn")]
)
def test_a_full_root_partition_is_named_with_its_cure(driver, free_mb, verdict):
    with served(radar={"driver": driver}, sweep={"retries": 0}) as (simulator, bench):
        simulator._board.root_free_bytes = free_mb * 10**6
        checks = {check.name: check for check in procedures.check(bench)}
        assert checks["board root"].verdict == verdict and "Trace_TDA_*.txt" in checks["board root"].cure
        assert ("copying" in checks) == (verdict == "warn")
        if verdict == "fail":
            with pytest.raises(DeviceError):
                procedures.capture(bench, simulator._folder / "none")


def test_a_simulator_with_no_faults_is_waited_for_however_busy_the_pc(tmp_path, mocker):
    bench = procedures.load_bench(procedures.init_bench(tmp_path))
    files = mocker.patch("drivers.radar.settings.BoardFiles")
    with simulate(bench) as simulator:
        radar = radar_driver((pointed := pointed_at(bench, simulator)).radar)
        radar.open(site_of(pointed))
    assert min(radar.timeout_s, files.call_args.kwargs["timeout_s"]) >= 300


def test_the_example_rail_class_makes_a_pass(tmp_path):
    shutil.copy(ROOT / "examples" / "own_rail.py", tmp_path)
    with served(**a_pass(calibration={"method": "nf-joint"})) as (simulator, bench):
        motor = simulator._motor
        moves = spy_on_moves(simulator)

        class Controller:
            def connect(self):
                pass

            def receive(self, data):
                match data.split():
                    case [b"GO", steps, *speed]:
                        motor.start(int(steps) * 2.5e-6, float(*speed or [4000]) * 2.5e-6, 0.1)
                        motor.is_moving()
                return b"%d\n" % round(motor.position_m / 2.5e-6) if data else b""

        with serving(Controller()) as port:
            options = {"port": f"socket://127.0.0.1:{port}", "steps_per_mm": 400}
            own = bench.changed({"rail": {"driver": "own_rail:OwnRail", "options": options}})
            own = procedures.load_bench(write_bench(tmp_path / "bench.yaml", own))
            calibration = procedures.sweep(own, tmp_path / "run", report=False)
    assert_placed_truly(tmp_path / "run", moves)
    assert score(simulator.world, calibration)["phase_deg"] < 0.4, said(calibration)


def test_a_class_with_no_cruise_to_is_planned_with_stops(tmp_path):
    methods = "    move_to = read_position = stop = print\n"
    (tmp_path / "two_rails.py").write_text(
        f"class Stops:\n{methods}class Cruises(Stops):\n    cruise_to = print\n"
    )
    bench = procedures.load_bench(procedures.init_bench(tmp_path))
    benches = [
        bench.changed({"rail": {"driver": f"two_rails:{name}"}}) for name in ("Stops", "Cruises", "None")
    ]
    assert list(map(is_moving, benches)) == [False, True, False]


def test_a_speed_that_blurs_each_frame_is_refused(tmp_path):
    write_pass(tmp_path, quick_bench(**a_pass()), [(0.15, 0.0)] * 5)
    (tmp_path / "positions.csv").write_text("capture,position_mm,speed_mm_per_s\npass,0,390\n")
    with pytest.raises(InputError, match="blurs"):
        procedures.load_recording(tmp_path)
