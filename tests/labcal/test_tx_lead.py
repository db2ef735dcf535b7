"""On the move, a transmitter that sends later sends from farther along."""

from dataclasses import replace

import numpy as np
import pytest

import labcal
from labcal.diagnostics.validation.sweep import prove
from labcal.odometry.locate import locate
from labcal.results.quality import Findings
from tests.labcal.test_proof import BOARDS, left_by_apply_deg
from tests.labcal.test_track import CASCADE, pushed
from tests.rooms import furnished, promising, seen_from
from tests.support import CHIRP

BOARD, LEADS_M = BOARDS["xwr1843"], np.array([0, 1e-4, 2e-4])


@pytest.fixture(scope="module")
def moving():
    room, positions_m = furnished(4, 60), 0.9e-3 * (np.arange(50) - 24.5)
    samples = [
        [seen_from(BOARD, room, at_m + lead_m, seed=number)[tx] for tx, lead_m in enumerate(LEADS_M)]
        for number, at_m in enumerate(positions_m)
    ]
    return labcal.Sweep(
        chirp=CHIRP, array=BOARD.array, positions_m=positions_m, samples=samples, tx_lead_m=LEADS_M
    )


def test_wide_allows_for_the_lead(moving):
    found = replace(labcal.calibrate(moving, "wide"), leakage=None)
    assert left_by_apply_deg(found, range(-50, 51, 10)) < 3


def test_the_proof_allows_for_the_lead(moving):
    findings = Findings()
    prove(promising(BOARD.calibration, 1.5), moving, findings, with_plain=False)
    assert findings.figures["phase_error_deg"] < 2.5


def test_a_push_gives_the_lead_of_its_own_direction():
    for way in (1, -1):
        true = pushed(way=(way, 0, 0))
        blind = replace(true, positions_m=np.zeros(len(true.samples)))
        found = locate(blind, np.arange(len(true.samples)), CASCADE, Findings())
        first, *_, last = CASCADE.tx_order
        assert np.sign(found.tx_lead_m[last] - found.tx_lead_m[first]) == way
