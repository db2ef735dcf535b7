"""Whole sweeps of single-chip boards, through the console and the card."""

import shutil
from contextlib import contextmanager

import numpy as np
import pytest

import procedures
from drivers.radar.dca1000.script import CHIPS
from labcal import DeviceError, InputError, MethodOptions
from labcal.arrays import rms
from procedures.bench.simulation import pointed_at, simulate, world_of
from tests.procedures.benches import write_bench
from tests.support import said, score, shared, user_gets

OUT_TO_50_DEG = np.arange(-50, 51, 10)
FEW_STOPS = {
    "sweep": {"stops": 6},
    "chirp": {"loops": 12, "frames": 3},
    "simulator": {"scene": "attic", "flaws": "none", "snr_db": 20},
}


def new_bench(folder, board="xwr1843", **changes):
    return procedures.load_bench(procedures.init_bench(folder, board=board)).changed(changes)


@contextmanager
def served(bench):
    with simulate(bench) as simulator:
        yield simulator, pointed_at(bench, simulator)


@pytest.mark.parametrize("mode", ["moving", "stops"])
def test_wide_at_least_halves_what_tc_leaves_and_says_how_well(tmp_path, mode):
    bench = new_bench(tmp_path, sweep={"mode": mode}, simulator={"scene": "lab"})
    with served(bench) as (simulator, pointed):
        wide = procedures.sweep(pointed, tmp_path / "run", report=False)
    procedures.capture(bench.changed({"simulator": {"scene": "reflector", "snr_db": 30}}), tmp_path / "still")
    tc = procedures.replay(
        tmp_path / "still",
        options=MethodOptions(range_m=6.8),
        reading=procedures.ReadOptions(board="xwr1843"),
    )
    got_deg, tc_deg = (
        rms(np.array([one.phase_deg for one in user_gets(simulator.world, each, OUT_TO_50_DEG)]))
        for each in (wide, tc)
    )
    print(
        f"{mode}: wide {got_deg:.2f}, stated {wide.quality.figures.get('total_phase_error_deg')}, tc "
        f"{tc_deg:.2f} degrees"
    )
    assert (wide.method, wide.quality.verdict) == ("wide", "pass"), said(wide)
    assert got_deg < tc_deg / 2 and 0.5 < wide.quality.figures["total_phase_error_deg"] / got_deg < 2


@pytest.mark.parametrize("board", CHIPS)
def test_every_board_makes_its_pass_at_the_first_try(tmp_path, board):
    """Nor is its unsettled first frame taken for motion."""
    bench = new_bench(tmp_path, board, sweep={"retries": 0}, calibration={"method": "none"})
    with served(bench) as (simulator, pointed):
        procedures.sweep(pointed, tmp_path / "run")
        assert simulator._board.n_rf_inits == 1 and simulator._card.codes.count(2) == 1
    assert (tmp_path / "run" / "pass_000").is_dir() and not (tmp_path / "run" / "rejected").exists()


@pytest.mark.parametrize(("board", "is_said"), [("xwr1443", True), ("xwr1843", False)])
def test_init_and_check_say_that_the_1443s_demo_cannot_stream(tmp_path, cli, board, is_said):
    for result in (
        cli("init", tmp_path, "--board", board),
        cli("check", tmp_path / "bench.yaml", "--dry-run"),
    ):
        assert result.status == 0 and ("stream" in result.out) == is_said


@pytest.mark.parametrize("board", ["xwr1443", "xwr1642", "xwr6843isk"])
def test_a_run_replays_with_no_flags_and_goes_back_to_the_board(tmp_path, cli, board):
    bench = new_bench(tmp_path, board, **FEW_STOPS)
    live = procedures.sweep(bench, tmp_path / "run", report=False)
    again = procedures.replay(tmp_path / "run")
    assert live.quality.verdict == "pass" and score(world_of(bench), live)["phase_deg"] < 0.5, said(live)
    np.testing.assert_allclose(again.channels.phase_rad, live.channels.phase_rad, atol=1e-3)
    assert (
        cli(
            "export", tmp_path / "run/calibration.json", "--format", "sdk", "--out", tmp_path / "line.cfg"
        ).status
        == 0
    )
    assert (tmp_path / "line.cfg").read_text().startswith("compRangeBiasAndRxChanPhase ")
    assert cli("detect", tmp_path / "run/stop_000").status == 0


def test_the_users_own_cfg_is_what_is_sent(tmp_path):
    shutil.copy(next(shared("data/dca1000-packets").glob("*.cfg")), tmp_path / "own.cfg")
    live = procedures.sweep(
        new_bench(tmp_path, radar={"cfg": "own.cfg"}, **FEW_STOPS), tmp_path / "run", report=False
    )
    assert live.chirp.sample_rate_hz == 5209e3 and live.quality.verdict == "pass", said(live)
    assert "CQRxSatMonitor 0 3 5 121 0" in (tmp_path / "run/stop_000/adc_data.cfg").read_text()


@pytest.mark.parametrize(
    ("kind", "after"),
    [
        (kind, 3)
        for kind in (
            "lost_packets",
            "reordered_packets",
            "stray_status",
            "refused_command",
            "halted_firmware",
            "no_lvds_data",
            "clipping",
            "short_capture",
        )
    ]
    + [("busy_port", 0), ("failed_bring_up", 0)],
)
def test_each_failure_ends_in_a_good_calibration(tmp_path, kind, after):
    settings = FEW_STOPS | {
        "simulator": FEW_STOPS["simulator"] | {"faults": [{"kind": kind, "after_captures": after}]}
    }
    with served(new_bench(tmp_path, radar={"timeout_s": 1}, **settings)) as (simulator, bench):
        calibration = procedures.sweep(bench, tmp_path / "run", report=False)
        assert not simulator._faults.pending and not simulator._device("console").is_started
    assert calibration.quality.verdict == "pass" and score(simulator.world, calibration)["phase_deg"] < 0.5, (
        said(calibration)
    )


def test_a_failure_that_persists_is_a_clear_error_and_resumable(tmp_path):
    settings = FEW_STOPS | {
        "simulator": FEW_STOPS["simulator"]
        | {"faults": [{"kind": "lost_packets", "after_captures": 3, "times": 99}]}
    }
    with served(new_bench(tmp_path, **settings)) as (simulator, bench):
        with pytest.raises(DeviceError, match=r"(?s)lost packets.*--resume"):
            procedures.sweep(bench, tmp_path / "run", report=False)
        simulator._faults.pending.clear()
        assert procedures.sweep(bench, tmp_path / "run", resume=True, report=False).quality.verdict == "pass"


def test_operate_and_refresh_work(tmp_path, cli):
    path = write_bench(tmp_path / "quick.yaml", new_bench(tmp_path, **FEW_STOPS))
    assert cli("operate", path, "--yes", "--out", tmp_path / "run").status == 0
    result = cli("refresh", path, "--cal", tmp_path / "run/calibration.json", "--range", 1)
    assert result.status == 0, result.out + result.err


def test_a_real_card_has_no_default_address_and_a_driver_serves_only_its_boards(tmp_path):
    bench = new_bench(tmp_path)
    with pytest.raises(InputError, match="pc_address"):
        bench.changed({"radar": {"host": "127.0.0.1"}, "rail": {"port": "COM3"}})
    with pytest.raises(InputError, match="serves cascade"):
        bench.changed({"radar": {"driver": "tda2"}})
