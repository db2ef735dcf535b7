"""The live object and `focus`, on a planted board."""

from dataclasses import replace

import numpy as np
import pytest

import labcal
from labcal import InputError
from labcal.dsp.leakage import Leakage
from labcal.iq.model import Imbalance
from labcal.processing import Processor
from tests.planted import PlantedBoard, fft_beam, sidelobe_db
from tests.support import CHIRP, WAVEFORM

BOARD = PlantedBoard(labcal.cascade())
LOOPED = replace(WAVEFORM, n_loops=16)
# Range, azimuth, elevation and velocity. The Doppler limit is 1.76 m/s.
TARGETS = [(1.5, -50, 0, 0), (2.23, 15, 0, 0.77), (3, 40, 0, 0), (4.51, -25, 0, -1.2), (9, 3, 0, 0.33)]
FAST = [(6, 31, 0, 4.6), (7.4, -44, 0, -13.1)]
SMALL = PlantedBoard(labcal.board("xwr1843"), strength=0.05)


@pytest.fixture(scope="module")
def frame():
    return BOARD.frame(LOOPED, *TARGETS, *FAST, noise=0.05)


@pytest.fixture(scope="module")
def processor():
    return Processor(
        BOARD.calibration, LOOPED, azimuths_deg=np.degrees(np.arcsin(np.linspace(-0.95, 0.95, 761)))
    )


def cell_of(processor, range_m, velocity):
    return np.abs(processor.velocities_m_per_s - velocity).argmin(), np.abs(
        processor.ranges_m - range_m
    ).argmin()


def test_three_plain_ffts_need_focus(frame):
    applied, focused = BOARD.calibration.apply(frame, CHIRP), BOARD.calibration.focus(frame, LOOPED)
    before, after = (
        [sidelobe_db(fft_beam(one, range_m)) for range_m, *_ in TARGETS] for one in (applied, focused)
    )
    assert np.median(before) > -30 and max(after) < -45


def test_the_cube_has_each_target_on_its_axes_with_low_sidelobes(processor, frame):
    cube = processor.cube(frame)
    for range_m, azimuth_deg, _, velocity in TARGETS:
        row, column = cell_of(processor, range_m, velocity)
        beam = np.abs(cube[row, :, column])
        assert processor.azimuths_deg[beam.argmax()] == pytest.approx(azimuth_deg, abs=0.2)
        assert 0.65 < beam.max() < 1.02 and sidelobe_db(beam) < -48


def test_the_quick_default_azimuths_give_the_cube_of_any_others(frame):
    quick = Processor(BOARD.calibration, LOOPED)
    plain = Processor(BOARD.calibration, LOOPED, azimuths_deg=quick.azimuths_deg[1:])
    np.testing.assert_allclose(quick.cube(frame)[:, 1:], plain.cube(frame), atol=1e-4)


def test_a_target_beyond_the_doppler_limit_gets_as_clean_a_beam_through_detect(processor, frame):
    found = sorted(processor.detect(frame), key=lambda target: target.range_m)
    assert len(found) == len(TARGETS) + len(FAST)
    for target, (_, azimuth_deg, _, velocity) in zip(found[4:6], FAST, strict=True):
        assert (target.azimuth_deg, target.velocity_m_per_s) == pytest.approx(
            (azimuth_deg, velocity), abs=0.05
        )
        assert sidelobe_db(np.abs(processor.beam(frame, target.range_m, target.velocity_m_per_s))) < -48


def test_the_steering_vectors_are_what_the_cells_hold(processor):
    for range_m, azimuth_deg, elevation_deg, velocity in [
        (1.52, -50, 9, 0),
        (4.51, 25, -5, -1.2),
        (6, 31, 0, 4.6),
    ]:
        cells = processor.cells(BOARD.frame(LOOPED, (range_m, azimuth_deg, elevation_deg, velocity)))
        column = round(range_m / CHIRP.range_resolution_m)
        cell = cells[np.abs(cells[:, 0, 0, column]).argmax(), :, :, column]
        vector = processor.steering(range_m / CHIRP.range_resolution_m, velocity, azimuth_deg, elevation_deg)
        assert abs(np.vdot(vector, cell)) / np.linalg.norm(vector) / np.linalg.norm(cell) > 0.9998


@pytest.mark.parametrize("n_loops", [1, 2, 5, 8])
def test_frames_may_hold_only_the_transmitters_that_sent(n_loops):
    waveform = replace(WAVEFORM, tx_order=(2, 0), n_loops=n_loops)
    processor, whole = Processor(SMALL.calibration, waveform), SMALL.frame(waveform, (3, 20, 0, 0))
    cube, sent = processor.cube(whole[:, [0, 2]]), whole[:, [0, 2]]
    np.testing.assert_array_equal(cube, processor.cube(whole))
    np.testing.assert_array_equal(processor.cells(sent), processor.cells(whole)[:, [0, 2]])
    assert processor.steering(50, senders_only=True).shape == (len(processor.azimuths_deg), 2, 4)
    beam = np.abs(cube[n_loops // 2]).max(axis=1)
    assert processor.azimuths_deg[beam.argmax()] == pytest.approx(20, abs=1.5)
    assert processor.detect(sent)[0].azimuth_deg == pytest.approx(20, abs=0.2)


@pytest.mark.parametrize("n_loops", [1, 3, 8])
def test_leakage_and_imbalance_are_removed(n_loops):
    waveform = replace(WAVEFORM, tx_order=(0, 2, 1), n_loops=n_loops)
    leakage = Leakage(CHIRP, np.array([0.04]), 30 * np.exp(1j * np.arange(12).reshape(3, 4, 1)))
    iq, clean = Imbalance(np.full(4, 1.1), np.full(4, 0.1)), SMALL.frame(waveform, (3, 20, 0, 0))
    processor = Processor(replace(SMALL.calibration, leakage=leakage, iq=iq), waveform)
    cells = processor.cells(iq.embed(clean + 0.8j * leakage.signal))
    np.testing.assert_allclose(cells, Processor(SMALL.calibration, waveform).cells(clean), atol=2e-3)


def test_bad_input_is_refused_with_the_cause(processor, frame):
    with pytest.raises(InputError, match="one frame at a time"):
        processor.cube(frame[None])
    with pytest.raises(InputError, match="range bin from 0 to 255"):
        processor.steering(256)
    with pytest.raises(InputError, match="3 transmitters"):
        Processor(SMALL.calibration, LOOPED)
    with pytest.raises(InputError, match="azimuth in degrees"):
        Processor(BOARD.calibration, LOOPED, azimuths_deg=[100])
