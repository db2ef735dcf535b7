"""Findings are values: their source and severity survive a file, and a file without them is migrated."""

import json

import numpy as np
import pytest

import labcal
from labcal import Calibration, ChannelErrors, Finding, Quality
from labcal.results.quality import Findings


def with_quality(quality):
    return Calibration(
        method="tc",
        reference_frequency_hz=79e9,
        channels=ChannelErrors(*np.zeros((3, 3, 4))),
        quality=quality,
    )


def kinds(quality):
    return [(finding.source, finding.severity) for finding in quality.findings]


def test_findings_run_from_the_gravest_and_set_the_verdict():
    findings = Findings()
    findings.note("a")
    assert findings.quality().verdict == "pass"
    findings.grade("figure", 2, (1, 3), "b")
    assert findings.quality().verdict == "warn"
    findings.grade("figure", np.nan, (1, 3), "c")
    assert (findings.quality().verdict, findings.quality().reasons) == ("fail", ("c", "b", "a"))


def test_of_bare_reasons_the_first_explains_the_verdict():
    assert kinds(Quality("warn", ("a", "b"))) == [("method", "warn"), ("method", "note")]
    assert kinds(Quality("pass", ("a",))) == [("method", "note")]


def test_a_file_keeps_the_types_whatever_the_wording(tmp_path):
    findings = [
        Finding("recording", "warn", "Refreshed on Monday."),
        Finding("refresh", "note", "So assumed."),
    ]
    with_quality(Quality("pass").with_findings(findings)).save(tmp_path / "cal.json")
    assert json.loads((tmp_path / "cal.json").read_text())["quality"]["reasons"] == [f.text for f in findings]
    assert list(Calibration.load(tmp_path / "cal.json").quality.findings) == findings


REFRESHED = "Refreshed on a reflector at 6.80 m and 0.0 degrees: the chips had moved by 9.1 degrees."
RESIDUAL = "Terms per chip leave 4.0 degrees unexplained."
CLIPS = "The ADC clips in 1 capture(s), stop_003 first. Lower the RX gain."
CHOSEN = "nf-joint was chosen because the radar moved past a strong echo at 1.07 m."
TWO_ECHOES = "The echo at 6.80 m was taken as the target, but the one at 7.10 m is about as likely."
ASSUMED = "The file does not record the start frequency: 77 GHz assumed. Give --config if that is wrong."


@pytest.mark.parametrize(
    ("verdict", "reasons", "expected"),
    [
        ("warn", [CLIPS, CHOSEN], "method warn, choice note"),
        ("pass", [ASSUMED], "assumption note"),
        ("warn", [REFRESHED, CLIPS, CHOSEN], "refresh note, method warn, choice note"),
        ("warn", [TWO_ECHOES, REFRESHED, CHOSEN], "refresh warn, refresh note, choice note"),
        ("warn", [RESIDUAL, REFRESHED, CLIPS], "refresh warn, refresh note, method warn"),
        ("warn", [REFRESHED, RESIDUAL, "TX1 did not send."], "refresh note, refresh warn, method note"),
    ],
)
def test_a_file_with_reasons_alone_is_migrated(tmp_path, verdict, reasons, expected):
    with_quality(labcal.Quality(verdict, tuple(reasons))).save(path := tmp_path / "cal.json")
    document = json.loads(path.read_text())
    del document["findings"]
    path.write_text(json.dumps(document))
    quality = Calibration.load(path).quality
    assert ", ".join(map(" ".join, kinds(quality))) == expected and list(quality.reasons) == reasons
