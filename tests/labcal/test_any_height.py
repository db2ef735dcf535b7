"""Each strong echo at its own elevation, on a board whose antennas are planted."""

from dataclasses import replace

import numpy as np
import pytest

import labcal
from drivers.formats.board_file import read_board
from labcal import InputError
from labcal.processing import Processor
from tests.planted import PlantedBoard, fft_beam, phase_error_deg, sidelobe_db
from tests.support import CHIRP, WAVEFORM

BOARD = PlantedBoard(labcal.cascade())
EXACT, LOOPS = BOARD.calibration, replace(WAVEFORM, n_loops=8)


def error_db(got, wanted):
    """Over all channels, under Hann's window."""
    window = np.hanning(got.shape[-1])
    return 20 * np.log10(np.linalg.norm((got - wanted) * window) / np.linalg.norm(wanted * window))


@pytest.mark.parametrize("place", [(2, -40, 9), (6, 25, -7)])
def test_a_still_echo_is_right_at_any_height(place):
    echo, wanted = BOARD.echo(*place).astype(np.complex64), BOARD.flawless(*place)
    assert phase_error_deg(EXACT.apply(echo, CHIRP), wanted) > 5
    assert error_db(EXACT.apply(echo, CHIRP, "auto"), wanted) < -35


@pytest.mark.parametrize("other", [(-20, -8), (14, -8), (10, -9)], ids=["apart", "near", "one azimuth"])
def test_two_heights_in_one_cell_both_come_out_right(other):
    places = [(4, 10, 8), (4, *other)]
    echo, wanted = (sum(each(*place) for place in places) for each in (BOARD.echo, BOARD.flawless))
    assert (
        error_db(EXACT.apply(echo, CHIRP), wanted)
        > -20
        > -30
        > error_db(EXACT.apply(echo, CHIRP, "auto"), wanted)
    )


def test_a_weak_target_beside_a_strong_one_keeps_its_level():
    weak = 10 ** (-35 / 20)
    got = EXACT.apply(BOARD.echo(4, 10, 9) + weak * BOARD.echo(4, 22, 0), CHIRP, "auto")
    rest, wanted = got - BOARD.flawless(4, 10, 9), BOARD.flawless(4, 22, 0) * np.hanning(CHIRP.n_samples)
    level = abs(np.vdot(wanted, rest) / np.vdot(wanted, BOARD.flawless(4, 22, 0)))
    assert 20 * np.log10(level / weak) == pytest.approx(0, abs=0.5)


@pytest.fixture(scope="module")
def moving():
    return BOARD.frame(LOOPS, (3, -30, 9, 0.9), (5, 20, -6, -0.6), (7, 40, 5, 3.0), noise=0.02)


def test_focused_frames_give_clean_beams_at_every_height_and_speed(moving):
    level, own = (EXACT.focus(moving, LOOPS, elevation) for elevation in (0, "auto"))
    for range_m in (3, 5, 7):
        assert sidelobe_db(fft_beam(own, range_m)) < -45 < -36 < sidelobe_db(fft_beam(level, range_m))


def test_plain_frames_keep_the_motion_between_the_transmitters(moving):
    flawless = replace(BOARD)
    flawless.echo = flawless.flawless
    wanted = flawless.frame(LOOPS, (3, -30, 9, 0.9), (5, 20, -6, -0.6), (7, 40, 5, 3.0))
    assert error_db(EXACT.apply(moving, LOOPS, "auto"), wanted) < -25


def test_the_cube_follows_each_echos_height(moving):
    level, own = (np.abs(Processor(EXACT, LOOPS, elevation_deg=one).cube(moving)) for one in (0, "auto"))
    for range_m in (3, 5):
        near = round(range_m / CHIRP.range_resolution_m)
        row = own[:, :, near].max(axis=1).argmax()
        assert sidelobe_db(own[row, :, near]) < -43 < -37 < sidelobe_db(level[row, :, near])


def test_noise_alone_is_corrected_as_level():
    noise = BOARD.frame(LOOPS, noise=1)
    assert np.array_equal(EXACT.focus(noise, LOOPS, "auto"), EXACT.focus(noise, LOOPS))


def test_one_row_says_that_it_cannot_be_done():
    row = PlantedBoard(read_board("xwr1642"))
    with pytest.raises(InputError, match="one row"):
        row.calibration.apply(row.echo(4, 0), CHIRP, "auto")
    with pytest.raises(InputError, match="one row"):
        Processor(EXACT, replace(LOOPS, tx_order=tuple(range(3, 12))), elevation_deg="auto")
    with pytest.raises(InputError, match="or 'auto'"):
        EXACT.apply(BOARD.echo(4, 0), CHIRP, "own")
