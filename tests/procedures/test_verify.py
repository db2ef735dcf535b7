"""`verify` and `refresh` as commands, on recordings of a planted board."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import procedures
from drivers.formats.board_file import read_board
from drivers.formats.configs.mmwave_json import format_mmwave_json
from labcal import AntennaArray
from sim_devices.ti_files import write_capture
from tests.labcal.test_proof import BOARDS, swept
from tests.planted import PlantedBoard
from tests.procedures.benches import quick_bench, write_bench
from tests.rooms import furnished, moved, promising, seen_from, through_a_corner
from tests.support import CHIRP, WAVEFORM, real, reference_tool, said, shared

BOARD = BOARDS["cascade"]
CALIBRATION = promising(BOARD.calibration, 0.9)
RESTART = moved(8)


def record(folder, samples):
    write_capture(folder, 100 * samples[None, None], WAVEFORM)
    (folder / "radar.mmwave.json").write_text(format_mmwave_json(WAVEFORM))
    return folder


def record_sweep(folder, sweep, factor=1):
    for stop, samples in enumerate(sweep.samples):
        record(folder / f"stop_{stop:03}", samples * factor)
    rows = [f"stop_{stop:03},{position_m * 1e3:.4f}\n" for stop, position_m in enumerate(sweep.positions_m)]
    (folder / "positions.csv").write_text("capture,position_mm\n" + "".join(rows))
    return folder


def reflector(azimuth_deg=0, elevation_deg=0):
    return seen_from(BOARD, [(5, azimuth_deg, elevation_deg, 10)], noise=0.05)


@cache
def clutter():
    """It crowds the reflector's range, 30 dB down."""
    room = [(4.3 + (range_m - 2) / 4, *rest[:2], 0.3 * rest[2]) for range_m, *rest in furnished(3, 60)]
    return seen_from(BOARD, room, noise=0)


def verified(tmp_path, samples, calibration=CALIBRATION, **arguments):
    return procedures.verify(record(tmp_path / "capture", samples), calibration, **arguments).quality


@pytest.mark.parametrize("place", [(0, 0), (35, 0), (-20, 12)])
def test_an_exact_calibration_passes_wherever_the_reflector_stands(tmp_path, place):
    quality = verified(tmp_path, reflector(*place))
    assert quality.verdict == "pass" and quality.figures["floor_db"] < -55, said(quality)
    assert quality.figures["elevation_deg"] == pytest.approx(place[1], abs=0.5)


def test_clutter_above_the_promise_cannot_tell_until_the_background_is_taken_out(tmp_path):
    samples = reflector() + clutter()
    plain = verified(tmp_path / "plain", samples)
    assert plain.verdict == "warn" and "cannot tell" in said(plain)
    assert plain.figures["floor_db"] == pytest.approx(plain.figures["peak_sidelobe_db"], abs=3)
    restarted_since = record(
        tmp_path / "room", (clutter() + seen_from(BOARD, [], noise=0.05, seed=1)) * RESTART
    )
    cleared = verified(tmp_path, samples, background=restarted_since)
    assert cleared.verdict == "pass" and cleared.figures["peak_sidelobe_db"] < -50, said(cleared)


def test_another_rooms_background_is_called_useless(tmp_path):
    other = record(tmp_path / "room", seen_from(BOARD, furnished(8, 30)))
    assert "next to nothing" in said(verified(tmp_path, reflector() + clutter(), background=other))


@pytest.mark.parametrize(("promise_deg", "verdict"), [(2, "pass"), (0.8, "warn"), (0.3, "fail")])
def test_the_same_error_is_judged_by_the_calibrations_own_promise(tmp_path, promise_deg, verdict):
    samples = reflector() * moved(1.6, per_chip=False)
    quality = verified(tmp_path, samples, promising(CALIBRATION, promise_deg))
    assert quality.verdict == verdict and not quality.figures.get("looks_like_restart"), said(quality)
    assert quality.figures["phase_error_deg"] == pytest.approx(1.6 * np.sqrt(2), rel=0.15)


def test_no_promise_excuses_a_bad_beam(tmp_path):
    assert (
        verified(tmp_path, reflector() * moved(30, per_chip=False), promising(CALIBRATION, 30)).verdict
        == "fail"
    )


def test_a_corner_reflectors_beam_is_not_blamed_on_the_board(tmp_path):
    quality = verified(tmp_path, reflector() * through_a_corner(BOARD, 5, 0.12))
    assert quality.verdict == "pass" and quality.figures["peak_sidelobe_db"] < -52, said(quality)


@pytest.mark.parametrize("name", ["xwr6843aop", "xwr6843ods", "xwr1843"])
def test_every_row_is_looked_at(tmp_path, name):
    array = read_board(name)
    to_this_band = CHIRP.wavelength_m / 4 / array.pitch_m
    board = PlantedBoard(
        AntennaArray("mine", array.tx_m * to_this_band, array.rx_m * to_this_band), strength=0.02
    )
    raised = seen_from(board, [(3, 5, 14, 10)])
    inverted = np.where(board.array.on_line | (np.arange(4) % 2 == 0), 1, -1)[..., None]
    for number, samples in enumerate((raised, raised * inverted)):
        np.save(path := tmp_path / f"{number}.npy", samples)
        (config := tmp_path / "radar.yaml").write_text(
            "start_ghz: 77\nslope_mhz_per_us: 79\nsample_rate_ksps: 8000\nsamples: 256\n"
            "adc_start_us: 6\nloops: 1\ntx_order: [1, 2, 3]\n"
        )
        reading = procedures.ReadOptions(config=config, axes="tx,rx,sample")
        calibration = promising(board.calibration, 2)
        quality = procedures.verify(path, calibration, reading=reading).quality
        assert (quality.verdict == "pass") == (samples is raised), said(quality)


def test_the_field_case_of_inverted_rows(tmp_path, cli):
    case = shared("data/field-cases/verify-ignores-other-rows")
    cli(
        "calibrate", case / "reflector", "--board", "xwr6843aop", "--range", 3, "--out", tmp_path / "cal.json"
    )
    result = cli("verify", case / "later", "--cal", tmp_path / "cal.json", "--azimuth", 0)
    assert result.status == 1 and "No single direction" in result.out


def test_a_restart_is_named_and_refresh_mends_it_but_saves_no_failure(tmp_path, cli):
    CALIBRATION.save(old := tmp_path / "old.json")
    capture, new = record(tmp_path / "capture", reflector(15) * RESTART), tmp_path / "new.json"
    stale = cli("verify", capture, "--cal", old, "--plot", tmp_path / "beam.png")
    assert stale.status == 1 and "--refresh" in stale.out and (tmp_path / "beam.png").exists()
    assert (
        cli("refresh", record(tmp_path / "later", reflector(-5) * RESTART), "--cal", old, "--out", new).status
        == 0
    )
    assert cli("verify", capture, "--cal", new).out.startswith("PASS")

    kept, other = new.read_bytes(), record(tmp_path / "other", reflector() * moved(40, per_chip=False))
    refused = cli("refresh", other, "--cal", new, "--out", new, "--force", "--range", 5)
    assert refused.status == 1 and new.read_bytes() == kept and "Refreshed" not in refused.out


def test_a_sweep_of_a_restarted_board_fails_names_the_cure_and_passes_with_it(tmp_path, cli):
    run, cal = record_sweep(tmp_path / "run", swept("cascade", 70), RESTART), tmp_path / "cal.json"
    promising(replace(CALIBRATION, detail=None), 3).save(cal)
    stale = json.loads(cli("verify", run, "--cal", cal, "--json").out)
    assert (
        stale["verdict"] != "pass" and stale["looks_like_restart"] and stale["refreshed_phase_error_deg"] < 2
    )
    assert len(stale["by_azimuth"]["measured_deg"]) == 8
    result = cli("verify", run, "--cal", cal, "--refresh", "--plot", tmp_path / "proof.svg")
    assert result.out.startswith("PASS") and (tmp_path / "proof.svg").exists(), result.out


def test_a_single_chip_needs_no_refresh_and_is_not_failed_for_asking(tmp_path, mocker):
    mocker.patch("procedures.offline.verify.load_recording").return_value.configure_mock(
        sweep=swept(), findings=(), path=tmp_path
    )
    result = procedures.verify(
        tmp_path, promising(BOARDS["xwr1843"].calibration, 1.5), as_sweep=True, refresh=True
    )
    assert result.quality.verdict == "pass" and "nothing to refresh" in said(result)


def test_a_bench_file_is_swept_only_when_asked_and_a_calibrations_own_sweep_proves_nothing(tmp_path, cli):
    bench = write_bench(tmp_path / "bench.yaml", quick_bench(simulator={"bring_up": 0}, sweep={"stops": 10}))
    procedures.sweep(procedures.load_bench(bench), tmp_path / "run", report=False)
    cal, kept = tmp_path / "run/calibration.json", tmp_path / "kept"
    for flags in (("--out", kept), ("--sweep", "--azimuth", 0, "--out", kept)):
        assert cli("verify", bench, "--cal", cal, *flags).status == 2 and not kept.exists()
    PlantedBoard(read_board("xwr1843")).calibration.save(tmp_path / "other.json")
    assert cli("verify", bench, "--cal", tmp_path / "other.json", "--sweep", "--out", kept).status == 2
    assert not kept.exists()
    assert cli("verify", bench, "--cal", cal, "--sweep", "--out", kept).status == 0
    assert (kept / "positions.csv").exists() and not (kept / "calibration.json").exists()
    assert "this very sweep" in cli("verify", tmp_path / "run", "--cal", cal, "--sweep").out
    assert "reflector at 1.0" in cli("verify", kept, "--cal", cal).out


@pytest.mark.slow
def test_a_real_pass_is_measured_as_the_outside_tool_measures_it():
    reading, tool = procedures.ReadOptions(board="xwr1443"), reference_tool("real_passes")
    calibration = procedures.replay(real("iwr1443-room-passes/sqplate-20"), reading=reading)
    runs = [real(f"iwr1443-room-passes/ramplate-{number}") for number in (20, 60, 100)]
    frames = [np.pad(tool.raw(run)[:, None], ((0, 0), (0, 2), (0, 0), (0, 0))) for run in runs]
    passes = [tool.steered(calibration.apply(one, calibration.chirp)[:, 0]) for one in frames]
    outside_deg = np.degrees(tool.disagreement(passes, *tool.BANDS["whole"]).std())
    measured_deg = [procedures.verify(run, calibration).quality.figures["phase_error_deg"] for run in runs]
    assert np.mean(measured_deg) == pytest.approx(outside_deg, abs=0.4), measured_deg
