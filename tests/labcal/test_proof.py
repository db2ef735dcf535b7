"""The error that a sweep measures, against errors planted in a calibration that is otherwise exact."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import labcal
from drivers.formats.board_file import read_board
from labcal import InputError
from labcal.diagnostics.validation.sweep import prove
from labcal.results.quality import Findings
from tests.planted import PlantedBoard, phase_error_deg
from tests.rooms import furnished, moved, promising, seen_from
from tests.support import CHIRP, said

BOARDS = {name: PlantedBoard(read_board(name), strength=0.04) for name in ("cascade", "xwr1843")}
CASCADE_M = labcal.cascade().pitch_m * np.array([0, 1, 4, 13, 28, 33, 47, 54, 64, 70, 72, 85])


@cache
def swept(name="xwr1843", count=150, widest_deg=62):
    board, room = BOARDS[name], furnished(4, count, widest_deg)
    positions_m = CASCADE_M if name == "cascade" else 0.9e-3 * np.arange(50)
    samples = [seen_from(board, room, one - positions_m.mean(), seed=n) for n, one in enumerate(positions_m)]
    return labcal.Sweep(chirp=CHIRP, array=board.array, positions_m=positions_m, samples=np.array(samples))


def proved(sweep=None, logs=0j, with_plain=False, promise_deg=1.5, **changes):
    sweep = sweep or swept()
    exact = promising(BOARDS[sweep.array.name].calibration, promise_deg)
    calibration, findings = replace(exact, channels=exact.channels.times(logs), **changes), Findings()
    return prove(calibration, sweep, findings, with_plain=with_plain), findings.quality()


def left_by_apply_deg(calibration, azimuths_deg):
    """On lone, level, noise-free echoes."""
    board = BOARDS["xwr1843"]
    pairs = ((calibration.apply(board.echo(5, one), CHIRP), board.flawless(5, one)) for one in azimuths_deg)
    return np.sqrt(np.mean([phase_error_deg(*pair, board.array.on_line) ** 2 for pair in pairs]))


def planted_deg(logs, array):
    across_m, phase_deg = array.line_m, np.degrees(logs.imag[array.on_line])
    return np.std(phase_deg - np.polyval(np.polyfit(across_m, phase_deg, 1), across_m))


def test_an_exact_calibration_passes_and_one_number_per_channel_is_shown_beside_it():
    proof, quality = proved(with_plain=True)
    truth_deg = left_by_apply_deg(BOARDS["xwr1843"].calibration, range(-58, 60, 4))
    assert quality.verdict == "pass", said(quality)
    assert quality.figures["phase_error_deg"] == pytest.approx(truth_deg, rel=0.25)
    assert np.all(proof.plain_deg[[0, -1]] > 2 * proof.measured_deg[[0, -1]])


@pytest.mark.parametrize(("antenna_deg", "verdict"), [(3, "warn"), (9, "fail")])
def test_a_planted_error_is_measured(antenna_deg, verdict):
    logs = np.log(moved(antenna_deg, per_chip=False, shape=(3, 4))[..., 0])
    _, quality = proved(logs=logs, promise_deg=2)
    assert quality.figures["phase_error_deg"] == pytest.approx(planted_deg(logs, swept().array), rel=0.2)
    assert quality.verdict == verdict


def test_a_dozen_stops_of_a_cascade_measure_it_too_on_a_rail_that_counts_backward():
    sweep = swept("cascade", 70)
    logs = np.log(moved(3, per_chip=False)[..., 0])
    _, quality = proved(replace(sweep, positions_m=-sweep.positions_m), logs)
    assert quality.figures["phase_error_deg"] == pytest.approx(planted_deg(logs, sweep.array), rel=0.08)
    assert quality.verdict != "pass"


def test_coarse_steps_hide_a_third_of_an_error_and_that_is_allowed_for():
    logs = np.log(moved(6, per_chip=False, shape=(3, 4))[..., 0])
    _, quality = proved(swept().only(np.arange(0, 50, 2)), logs=logs)
    assert quality.figures["phase_error_deg"] == pytest.approx(planted_deg(logs, swept().array), rel=0.15)


def test_an_error_in_one_direction_shows_there():
    patterns = BOARDS["xwr1843"].calibration.patterns
    wrong = replace(patterns, rx=patterns.rx + 0.2j * np.outer([1, -1, -1, 1], patterns.axis > 0.45))
    proof, _ = proved(patterns=wrong)
    truth_deg = left_by_apply_deg(replace(BOARDS["xwr1843"].calibration, patterns=wrong), range(31, 45, 2))
    assert proof.measured_deg[-2] == pytest.approx(truth_deg, rel=0.3)
    assert proof.measured_deg[-2] > 2 * proof.measured_deg[:4].mean()


def test_gains_and_other_rows_are_judged_too():
    _, by_gains = proved(logs=np.array([0.1, -0.1, 0.1, -0.1]) + 0j)
    _, by_rows = proved(logs=0.3j * np.outer([0, 1, 0], [1, -1, 1, -1]))
    assert by_gains.figures["gain_error_db"] == pytest.approx(0.87, rel=0.2) and by_gains.verdict != "pass"
    assert by_rows.figures["other_rows_error_deg"] == pytest.approx(17, rel=0.2) and by_rows.verdict == "fail"


def test_a_wrong_scale_of_the_rail_is_not_blamed_on_the_calibration():
    _, quality = proved(replace(swept(), positions_m=1.03 * swept().positions_m))
    assert quality.verdict == "pass", said(quality)


@pytest.mark.parametrize("count", [1, 25])
def test_a_room_with_echoes_from_few_directions_cannot_tell(count):
    _, quality = proved(swept(count=count, widest_deg=6))
    assert quality.verdict == "warn" and "cannot tell" in said(quality)


def test_a_scene_that_changes_from_stop_to_stop_fails():
    shuffled = np.random.default_rng(1).permutation(swept().samples)
    assert proved(replace(swept(), samples=shuffled))[1].verdict == "fail"


@pytest.mark.parametrize(
    ("stops", "cause"), [(slice(4), "6 or more"), (slice(None, None, 8), "too few common")]
)
def test_a_sweep_that_cannot_check_the_channels_is_refused(stops, cause):
    with pytest.raises(InputError, match=cause):
        proved(replace(swept(), positions_m=swept().positions_m[stops], samples=swept().samples[stops]))
