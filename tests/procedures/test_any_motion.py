"""--moving, from files to a calibration and an image; and a recorded pass that checks its rail."""

import re
from dataclasses import replace

import numpy as np
import pytest

import labcal
import procedures
from drivers.formats.configs.mmwave_json import format_mmwave_json
from labcal.arrays import without_line
from labcal.diagnostics.stops import report_stops
from labcal.odometry.rail_check import checked_pass
from labcal.results.quality import Findings
from procedures import ReadOptions
from procedures.cli import main
from sim_devices import Scene
from sim_devices.ti_files import write_capture
from sim_devices.world.flaws import FLAWS
from sim_devices.world.hand import Hand
from tests.support import CHIRP, WAVEFORM, make_world, real, said, user_gets

HAND = Hand(length_m=0.1, speed_m_per_s=0.02, seed=3)
POST_M = (0.3, 0, 1.2)


@pytest.fixture(scope="module")
def pushed(tmp_path_factory):
    folder, n_frames = tmp_path_factory.mktemp("hand") / "push", round(HAND.duration_s * 10)
    waveform = replace(WAVEFORM, chirp=replace(CHIRP, n_samples=128, sample_rate_hz=5e6), n_frames=n_frames)
    world = make_world(Scene.named("lab", 3) + Scene.point(POST_M, 0.5), 3, FLAWS, snr_db=20)
    poses = [HAND.pose(number / 10) for number in range(n_frames)]
    write_capture(
        folder, np.array([world.frame_in_pose(waveform, *each) for each in enumerate(poses)]), waveform
    )
    (folder / "push.mmwave.json").write_text(format_mmwave_json(waveform))
    return folder, world


def test_a_push_by_hand_calibrates_and_images(pushed, tmp_path):
    (folder, world), cal = pushed, tmp_path / "cal.json"
    assert main(["calibrate", str(folder), "--moving", "--out", str(cal)]) == 0
    calibration = labcal.Calibration.load(cal)
    assert calibration.method == "wide" and "found from the data" in said(calibration)
    assert calibration.quality.figures["track_length_mm"] == pytest.approx(100, abs=0.6)
    assert np.mean([one.phase_deg for one in user_gets(world, calibration, (-40, -10, 25))]) < 3.5

    out = tmp_path / "image.png"
    flags = ["--moving", "--cal", str(cal), "--range", "1.2", "--pixels", "96", "--out", str(out)]
    assert main(["image", str(folder), *flags]) == 0
    made = np.load(out.with_suffix(".npz"))
    row, column = np.unravel_index(np.abs(made["image"]).argmax(), made["image"].shape)
    assert (made["x_m"][column], made["rows_m"][row]) == pytest.approx(POST_M[::2], abs=0.06)


def test_a_hands_wobble_is_no_fault_until_it_costs_accuracy(pushed):
    sweep = procedures.load_recording(pushed[0], ReadOptions(moving=True)).sweep
    wave = np.sqrt(2) * np.cos(6 * np.pi * sweep.offsets_m / np.ptp(sweep.offsets_m))

    def verdict(wobble_m, **changes):
        phase_rad, findings = 2 * sweep.chirp.wavenumber_rad_per_m * wobble_m * wave, Findings()
        report_stops(
            replace(sweep, **changes), sweep.offsets_m, phase_rad, np.ones(len(wave), bool), findings
        )
        return findings.quality().verdict

    assert [verdict(wobble_m) for wobble_m in (170e-6, 300e-6, 650e-6)] == ["pass", "warn", "fail"]
    assert verdict(170e-6, is_free_hand=False) == "fail"


@pytest.mark.parametrize(
    ("flags", "words"), [([], "give --moving"), (["--moving", "--step-mm", "1"], "Leave one out")]
)
def test_the_flag_is_advised_and_takes_no_step(pushed, capsys, flags, words):
    assert main(["calibrate", str(pushed[0]), *flags]) == 2
    assert words in " ".join(capsys.readouterr().err.split())


PASSES = "sqplate-1", "sqplate-20", "sqplate-40", "ramplate-20", "ramplate-60", "ramplate-100"


def test_real_passes_show_one_steady_step_and_a_sound_rail():
    steps_mm = []
    for name in PASSES:
        folder = real(f"iwr1443-room-passes/{name}")
        sweep = procedures.load_recording(
            next(folder.glob("*.bin")), ReadOptions(board="xwr1443", moving=True)
        ).sweep
        frames = np.rint(sweep.times_s / 0.02)
        cruising = (frames >= 8) & (frames <= 388)
        steps_mm.append(np.polyfit(frames[cruising], sweep.positions_m[cruising], 1)[0] * 1e3)
        assert (
            cruising.sum() > 375
            and without_line(sweep.positions_m[cruising], frames[cruising]).std() < 250e-6
        )
        stated = procedures.load_recording(folder, ReadOptions(board="xwr1443"))
        assert not stated.warnings and stated.figures["rail_slip_mm"] == 0
    # The authors' 290 mm over the 390 frames that move are 0.744 mm.
    assert steps_mm == pytest.approx([0.744] * 6, rel=0.01)


def test_a_real_pass_names_a_stated_slip_and_speed():
    folder = real("iwr1443-room-passes/ramplate-20")
    sweep, findings = procedures.load_recording(folder, ReadOptions(board="xwr1443")).sweep, Findings()
    stated_m = 1.1 * sweep.positions_m + 0.44e-3 * (np.arange(8, 389) >= 200)
    checked_pass(replace(sweep, positions_m=stated_m), findings)
    assert "speed was 0.8" in findings.warnings[0] and re.search(
        "slipped 1 .* frame (199|20[01])", findings.warnings[1]
    )
    assert findings.figures["rail_slip_mm"] == pytest.approx(0.4, abs=0.12)
