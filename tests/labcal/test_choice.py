"""The automatic choice says which methods it passed over, and never advises one that would refuse."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import labcal
from labcal import InputError
from procedures.offline.recording import fingerprint
from tests.support import SHORT_M, make_world, said, shared, simulate


@cache
def swept():
    return simulate(make_world("garden", snr_db=20), SHORT_M)


def coarse(step_m):
    sweep = swept()
    return replace(sweep, positions_m=step_m * np.arange(len(sweep.samples)), tx_lead_m=np.zeros(12))


def choices(calibration):
    return " ".join(one.text for one in calibration.quality.findings if one.source == "choice")


def test_wrong_positions_get_wides_diagnosis_and_not_another_methods_refusal():
    calibration = labcal.calibrate(replace(swept(), positions_m=1.05 * SHORT_M))
    assert (calibration.method, calibration.quality.verdict) == ("wide", "fail"), said(calibration)
    assert "Passed over ff-joint" in choices(calibration) and "Passed over nf-joint" in choices(calibration)


def test_a_later_method_says_why_the_earlier_ones_were_passed_over():
    kept = np.arange(13) != 9
    calibration = labcal.calibrate(replace(swept(), positions_m=SHORT_M[kept], samples=swept().samples[kept]))
    assert (calibration.method, calibration.quality.verdict) == ("ff-joint", "pass")
    assert re.search("over wide: .*positions.* over nf-joint: No strong echo", choices(calibration))


def test_a_wide_result_from_few_echoes_is_kept_if_no_other_method_runs(monkeypatch):
    monkeypatch.setattr("labcal.methods.choose._ECHOES_FOR_WIDE", 1e6)
    assert labcal.calibrate(swept()).method == "ff-joint"
    off_the_grid_m = SHORT_M + np.r_[0, np.random.default_rng(1).uniform(-4e-4, 4e-4, 11), 0]
    calibration = labcal.calibrate(simulate(make_world("garden", snr_db=20), off_the_grid_m))
    assert calibration.method == "wide" and calibration.quality.verdict != "fail", said(calibration)


def test_a_refusal_names_every_method_and_its_objection():
    with pytest.raises(InputError, match=r"(?s)No method.*- wide: .*coarse.*- nf-joint: .*- ff-joint: "):
        labcal.calibrate(coarse(0.04))


def test_a_named_method_advises_only_those_that_take_the_positions():
    with pytest.raises(InputError, match=r"would do for nf-joint\.") as refusal:
        labcal.calibrate(coarse(0.04), "ff-joint")
    assert "wide" not in str(refusal.value)
    with pytest.raises(InputError, match="would do for wide or nf-joint"):
        labcal.calibrate(replace(swept(), positions_m=1.05 * SHORT_M), "ff-joint")


def test_the_field_case_of_a_chosen_method_that_refuses(cli):
    scan = shared("data/field-cases/chosen-method-refuses-scan/scan")
    result = cli("calibrate", scan, "--board", "xwr1443", "--step-mm", 10)
    assert all(method in result.out + result.err for method in ("wide", "nf-joint", "ff-joint"))
    assert "Use wide" not in result.out + result.err


@pytest.mark.parametrize("scale", [1, 2.0**-15, 1e-9])
def test_captures_at_any_scale_are_told_apart(scale):
    assert len({fingerprint(stop * scale) for stop in swept().samples}) == len(SHORT_M)


def test_a_capture_in_counts_keeps_the_fingerprint_that_stored_files_hold():
    assert fingerprint(np.arange(64).reshape(2, 32) * (1.25 - 3j)) == "d7f2fe3ed70e"
