"""The rules of a live sweep, each seen from the devices' side."""

import threading
import time
from dataclasses import replace

import numpy as np
import pytest

import procedures
from drivers.formats.runs.positions import read_positions
from drivers.radar.tda2.radar import Tda2Radar
from drivers.rail.grbl import GrblRail
from tests.procedures.benches import N_CAPTURES, assert_at_rest, interrupt_after, served

pytestmark = pytest.mark.usefixtures("no_reports")


def after(mocker, owner, method, action):
    original = getattr(owner, method)

    def watched(*arguments, **keywords):
        result = original(*arguments, **keywords)
        action()
        return result

    mocker.patch.object(owner, method, watched)


def events_of(run):
    return (run / "run.json").read_text()


def test_no_capture_begins_before_the_carriage_has_settled(tmp_path, mocker):
    arrivals_s, waits_s = [], []
    with served(sweep={"stops": 4}) as (simulator, bench):
        after(mocker, GrblRail, "move_to", lambda: arrivals_s.append(time.monotonic()))
        after(
            mocker,
            simulator.world,
            "capture",
            lambda: waits_s.extend(time.monotonic() - last_s for last_s in arrivals_s[-1:]),
        )
        procedures.sweep(bench.changed({"sweep": {"settle_s": 0.4}}), tmp_path)
    assert len(waits_s) == 5 and min(waits_s) >= 0.4


def test_every_stop_is_reached_with_the_slack_taken_up(tmp_path, mocker):
    with served() as (simulator, bench):
        carriage, lags_m = simulator.world.carriage, []
        carriage.backlash_m = 200e-6
        after(mocker, simulator.world, "capture", lambda: lags_m.append(carriage._true_m - carriage.motor_m))
        procedures.sweep(bench, tmp_path)
    assert lags_m[1:] == [0] * N_CAPTURES


def test_the_revisit_comes_after_a_retake_of_the_last_stop(tmp_path):
    fault = {"kind": "short_capture", "after_captures": N_CAPTURES - 1}
    with served(simulator={"faults": [fault]}) as (_, bench):
        procedures.sweep(bench, tmp_path)
    assert "stop_005 is taken again" in events_of(tmp_path)
    assert [row.capture for row in read_positions(tmp_path / "positions.csv")][-2:] == [
        "stop_005",
        "stop_006",
    ]


def test_an_interrupted_sweep_stops_the_rail_before_it_waits_for_a_copy(tmp_path, mocker):
    stopped, stopped_in_time, is_ending, n_reports = threading.Event(), [], [], iter(range(99))

    def progress(activity, done, total):
        if activity == "Sweeping" and next(n_reports) == 0:
            after(mocker, Tda2Radar, "fetch_watched", lambda: stopped_in_time.append(stopped.wait(3)))
        elif activity == "Sweeping":
            is_ending.append(True)
            raise KeyboardInterrupt

    after(mocker, GrblRail, "stop", lambda: is_ending and stopped.set())
    with served() as (_, bench), pytest.raises(KeyboardInterrupt):
        procedures.sweep(bench, tmp_path, progress=progress)
    assert stopped_in_time == [True]


def test_a_rail_is_stopped_before_it_is_closed_even_if_no_sweep_began(mocker):
    rail = mocker.Mock(**{"connect.side_effect": KeyboardInterrupt})
    with served() as (_, bench), pytest.raises(KeyboardInterrupt):
        procedures.check(bench, rail=rail)
    assert [call[0] for call in rail.mock_calls][-2:] == ["stop", "close"]


def test_a_carriage_under_way_is_not_taken_for_one_at_rest():
    with served() as (simulator, _):
        simulator._motor.start(0.25, 0.01, 0.1)
        with pytest.raises(AssertionError):
            assert_at_rest(simulator)


def test_a_sweep_interrupted_in_mid_move_leaves_the_carriage_at_rest(tmp_path, mocker):
    with served() as (simulator, bench):
        interrupts = [KeyboardInterrupt]

        def passed(deadline):
            is_main = threading.current_thread() is threading.main_thread()
            if is_main and interrupts and simulator._clock.realistic and simulator._motor.is_moving():
                raise interrupts.pop()
            return deadline.remaining_s == 0

        def progress(activity, done, total):
            simulator._clock.realistic = activity == "Sweeping"

        mocker.patch("drivers.wire.Deadline.passed", property(passed))
        with pytest.raises(KeyboardInterrupt):
            procedures.sweep(bench, tmp_path, progress=progress)
        assert_at_rest(simulator)


def slip(simulator, size_um):
    simulator._motor.slip_m += size_um * 1e-6


def jump(simulator, rms_deg):
    turn_rad = np.radians(rms_deg) * np.resize([1, -1], 16)
    board = simulator.world.board
    simulator.world.board = replace(board, phase_rad=board.phase_rad + turn_rad)


@pytest.mark.parametrize(
    ("change", "size", "complaint"),
    [(slip, 20, None), (slip, 70, "um off"), (jump, 1, None), (jump, 3.5, "antennas' phases differ")],
)
def test_the_revisit_starts_the_sweep_over_beyond_its_limits(tmp_path, change, size, complaint):
    with served() as (simulator, bench):
        pending = [change]

        def progress(activity, done, total):
            if activity == "Sweeping" and done == 3 and pending:
                pending.pop()(simulator, size)

        procedures.sweep(bench, tmp_path, progress=progress)
    assert (tmp_path / "superseded").exists() == bool(complaint)
    assert (complaint or "") in events_of(tmp_path)


@pytest.mark.parametrize(("step_deg", "starts_over"), [(5, False), (15, True)])
def test_a_step_in_the_common_phase_is_not_resumed_across(tmp_path, step_deg, starts_over):
    with served() as (simulator, bench):
        with pytest.raises(KeyboardInterrupt):
            procedures.sweep(bench, tmp_path, progress=interrupt_after(2))
        board = simulator.world.board
        simulator.world.board = replace(board, phase_rad=board.phase_rad + np.radians(step_deg))
        procedures.sweep(bench, tmp_path, resume=True)
    assert ("common phase differs" in events_of(tmp_path)) == starts_over
