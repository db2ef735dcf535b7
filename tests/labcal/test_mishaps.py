"""No false PASS: whatever befalls the bench, the stated error holds or the verdict names the cause."""

import re
from copy import deepcopy
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import labcal
from labcal.arrays import rms
from labcal.diagnostics.motion import require_motion
from labcal.diagnostics.revisit import check_revisit, find_revisit
from labcal.dsp.bursts import without_bursts
from labcal.results.quality import Findings, UnusableSweep
from sim_devices import Scene
from sim_devices.world.flaws import FLAWS
from sim_devices.world.mishaps import befall
from tests.support import CHIRP, SHORT_M, make_world, said, simulate, user_gets

# The mildest and the severest size, and words that a verdict other than pass must hold.
IN_A_SWEEP = {
    "chip_step": (3, 60, "stepped"),
    "turn": (1, 15, "turned steadily"),
    "aged": (1, 10, "antennas' phases|stepped"),
}
SINCE_THE_SWEEP = {"cover": (12, 26, "cover"), "weak_rx": (1, 25, "RX"), "aged": (1, 10, "antennas")}
SHARES, SEEDS = st.floats(0, 1), st.integers(0, 50)


@cache
def healthy():
    world = make_world("lab", flaws=FLAWS, snr_db=20)
    sweep = simulate(world, SHORT_M)
    return world, sweep, labcal.calibrate(sweep, "wide")


def true_deg(world, calibration):
    return rms(np.array([one.phase_deg for one in user_gets(world, calibration)]))


def struck_in_a_sweep(mishap, size, seed=0):
    world, at_stop = make_world("lab", flaws=FLAWS, snr_db=20), 0 if mishap == "turn" else 3 + seed % 8
    sweep = simulate(
        world, SHORT_M, before_stop=lambda stop: stop == at_stop and befall(world, mishap, size, seed)
    )
    return world, labcal.calibrate(sweep, "wide")


def refreshed_after(mishap, size, seed=0):
    world = deepcopy(healthy()[0])
    befall(world, mishap, size, seed)
    return world, labcal.refresh(healthy()[2], simulate(world).samples, CHIRP)


def assert_honest(world, calibration, cause):
    if calibration.quality.verdict == "pass":
        assert true_deg(world, calibration) < 1.5 * calibration.quality.figures["total_phase_error_deg"]
    else:
        assert re.search(cause, said(calibration)), said(calibration)


@pytest.mark.timeout(600)
@settings(max_examples=10, phases=[Phase.generate])
@given(
    st.sampled_from(
        [*(("sweep", one) for one in IN_A_SWEEP), *(("refresh", one) for one in SINCE_THE_SWEEP)]
    ),
    SHARES,
    SEEDS,
)
def test_no_drawn_mishap_gives_a_false_pass(case, share, seed):
    table, outcome = (
        (IN_A_SWEEP, struck_in_a_sweep) if case[0] == "sweep" else (SINCE_THE_SWEEP, refreshed_after)
    )
    low, high, cause = table[case[1]]
    assert_honest(*outcome(case[1], low * (high / low) ** share, seed), cause)


@pytest.mark.parametrize(
    ("mishap", "size", "words"), [("chip_step", 25, "At stop 5, TX"), ("turn", 9, "by 0.7 degrees")]
)
def test_a_step_or_a_turn_is_taken_in_and_named(mishap, size, words):
    world, calibration = struck_in_a_sweep(mishap, size, seed=2)
    assert calibration.quality.verdict == "pass" and words in said(calibration), said(calibration)
    assert true_deg(world, calibration) < 1.15 * true_deg(healthy()[0], healthy()[2])
    assert not any(word in said(healthy()[2]) for word in ("stepped", "turned steadily"))


@pytest.mark.parametrize(("mishap", "size"), [("cover", 16), ("weak_rx", 6)])
def test_refresh_names_antennas_that_have_changed(mishap, size):
    _, calibration = refreshed_after(mishap, size)
    assert calibration.quality.verdict != "pass" and SINCE_THE_SWEEP[mishap][2] in said(calibration)


def test_antennas_that_aged_between_two_runs_are_named_and_enter_the_stated_error():
    world, first, _ = healthy()
    befall(world := deepcopy(world), "aged", 4)
    both = labcal.calibrate([first, simulate(world, SHORT_M)], "wide")
    assert both.quality.verdict == "warn" and "In run 2 the antennas differ" in said(both), said(both)
    assert true_deg(world, both) < 1.5 * both.quality.figures["total_phase_error_deg"]


def test_one_dead_antenna_of_each_kind_is_named_whole_and_spares_the_others():
    world, sweep, sound = healthy()
    noise = np.random.default_rng(0).normal(0, 21, (*sweep.samples.shape, 2)) @ (1, 1j)
    is_dead = np.logical_or.outer(np.arange(12) == 7, np.arange(16) == 5)
    samples = np.where(is_dead[..., None], noise, sweep.samples).astype(np.complex64)
    calibration = labcal.calibrate(replace(sweep, samples=samples), "wide")
    assert np.array_equal(calibration.channels.known, ~is_dead) and "in TX8, RX6:" in said(calibration)
    spared = replace(sound, channels=sound.channels.only(~is_dead))
    assert true_deg(world, calibration) < 1.15 * true_deg(world, spared)


def test_bursts_are_counted_and_taken_out_and_sound_data_are_left_alone():
    quiet, disturbed = (make_world("lab", flaws=FLAWS, snr_db=20) for _ in range(2))
    befall(disturbed, "bursts", 40)
    clean, raw = (simulate(world).samples for world in (quiet, disturbed))
    mended, n_hit = without_bursts(raw)
    assert n_hit == (raw != clean).any(axis=(2, 3)).sum() > 0
    assert rms(mended - clean) < 0.05 * rms(raw - clean) and without_bursts(clean)[0] is clean
    clean[..., :2] *= 30  # A ramp's transient.
    assert not without_bursts(clean)[1]


def test_a_fan_is_not_called_a_restart():
    world, findings = make_world("lab", snr_db=20), Findings()
    room = world.scene

    def turn_the_blades(stop):
        world.scene = room + Scene.point(np.array([1.0 - 0.15 * stop, 0, 3.0]), np.linalg.norm(room.echoes))

    check_revisit(simulate(world, [0, 0], before_stop=turn_the_blades), (1.5, np.inf), findings)
    assert "Something moved" in said(findings.quality()) and "restarted" not in said(findings.quality())


def test_two_frames_at_the_start_of_a_push_are_no_revisit():
    sweep = healthy()[1]
    push = replace(sweep, positions_m=np.r_[0, 1e-4, np.arange(11) * 1e-3])
    assert find_revisit(sweep, np.ones(13, bool)) == (0, 12) and not find_revisit(push, np.ones(13, bool))


def test_one_plane_wave_cannot_tell_which_way_the_rail_runs():
    array = labcal.cascade()
    along_m = np.add.outer(SHORT_M, array.virtual_m[..., 0])
    paths_m = 2 * (4 - 0.25 * along_m)[..., None]
    wave = np.exp(2j * np.pi * paths_m * CHIRP.frequencies_hz / 299_792_458)
    noise = np.random.default_rng(0).normal(0, 0.1, (*wave.shape, 2)) @ (1, 1j)
    result = labcal.calibrate(
        labcal.Sweep(chirp=CHIRP, array=array, positions_m=SHORT_M, samples=wave + noise), "ff-joint"
    )
    assert result.quality.verdict != "pass" and "whichever way the rail runs" in said(result)
    assert "reversed" not in said(result)


@pytest.mark.parametrize(("ranges_m", "words"), [([4], "one bare wall"), ([3, 4, 6], "Unless the scene")])
def test_a_bare_wall_is_named_before_the_motor(ranges_m, words):
    flat = sum(np.exp(1j * CHIRP.beat_rad_per_m * range_m) for range_m in ranges_m)
    noise = np.random.default_rng(0).normal(0, 0.1, (13, 12, 16, CHIRP.n_samples, 2)) @ (1, 1j)
    sweep = labcal.Sweep(chirp=CHIRP, array=labcal.cascade(), positions_m=SHORT_M, samples=flat + noise)
    with pytest.raises(UnusableSweep, match=words):
        require_motion(sweep, Findings())
