"""Sound captures in unusual layouts are read; damaged ones, and those of another board, are not."""

import json
from dataclasses import replace

import numpy as np
import pytest

import labcal
import procedures
from drivers import open_capture
from labcal import InputError
from labcal.diagnostics.artefacts import corruption
from procedures import ReadOptions, replay
from tests.procedures.test_never_guess import XWR1843, as_bytes, chirps, describe, error_deg, recording
from tests.support import CHIRP, make_world, said, shared, write_run

PLANE_WAVE = labcal.MethodOptions(plane_wave=True)
ECHO = np.rint(chirps(cycles=0.31))


def on_lanes(samples, n_lanes, card_lanes, side_by_side, idle=0):
    """(turn, lane), word by word: each lane in turn takes a sample, and sends its I and then its Q."""
    in_order = (samples.swapaxes(-1, -2) if side_by_side else samples).ravel()
    turns = []
    for group in in_order.reshape(-1, n_lanes):
        turns += [[*part, *[idle] * (card_lanes - n_lanes)] for part in (group.real, group.imag)]
    return np.array(turns, "<i2")


def reordered(turns):
    """As TI's program does it: word `n` of two turns goes to place 2 (n mod lanes) + n div lanes."""
    n_lanes = turns.shape[1]
    given = turns.reshape(-1, 2 * n_lanes)
    out = np.empty_like(given)
    for n in range(2 * n_lanes):
        out[:, 2 * (n % n_lanes) + n // n_lanes] = given[:, n]
    return out


def studio_log(folder, rx_mask, lane_mask, separate, packet=1):
    calls = [
        f"DataFmtConfig,{rx_mask},2,1,0,{separate}",
        f"DataPathConfig,1,{packet},0,2",
        f"LaneConfig,{lane_mask}",
        "ProfileConfig,0,1435384036,900,400,5200,0,0,1243,0,128,5000,0,0,30",
        *(f"ChirpConfig,{n},{n},0,0,0,0,0,{1 << n}" for n in range(3)),
        "FrameConfig,0,2,4,4,16000000,0,256",
    ]
    (folder / "adc_data_LogFile.txt").write_text("".join(f"API:{call},0,\n" for call in calls))


def assert_read_whole(folder, n_rx=4):
    np.testing.assert_array_equal(open_capture(folder).frame(3)[:, :, :n_rx], ECHO[12:, :, :n_rx])
    assert procedures.inspect(folder)["warnings"] == []


@pytest.mark.parametrize(
    ("n_rx", "n_lanes", "card_lanes", "side_by_side", "idle"),
    [
        (2, 2, 4, True, 0),
        (3, 3, 4, True, 0),
        (4, 2, 4, False, -1),
        (2, 2, 4, False, 0),
        (4, 1, 2, False, -1),
        (2, 1, 4, False, -1),
    ],
)
def test_idle_lanes_are_passed_over(tmp_path, n_rx, n_lanes, card_lanes, side_by_side, idle):
    on_lanes(ECHO[:, :, :n_rx], n_lanes, card_lanes, side_by_side, idle).tofile(tmp_path / "adc_data.bin")
    studio_log(tmp_path, 2**n_rx - 1, 2**n_lanes - 1, int(not side_by_side))
    assert_read_whole(tmp_path, n_rx)


def test_idle_lanes_against_the_configuration_are_named_and_a_dead_lane_is_damage(tmp_path):
    path = recording(tmp_path, on_lanes(ECHO, 2, 4, False, -1).tobytes(), lanes=4)
    with pytest.raises(InputError, match="likely setting is lanes: 2"):
        replay(path, reading=XWR1843)
    path = recording(tmp_path, (on_lanes(ECHO, 2, 2, False) * np.int16([1, 0])).tobytes())
    assert "damaged" in said(replay(path, reading=XWR1843))


@pytest.mark.parametrize("cycles", [0.08, 0.2, 0.31, 0.44])
@pytest.mark.parametrize("lanes", [2, 4])
def test_reordered_words_are_refused_by_name_until_a_setting_says_so(tmp_path, lanes, cycles):
    data = reordered(on_lanes(np.rint(chirps(cycles=cycles)), lanes, lanes, lanes == 4)).tobytes()
    with pytest.raises(InputError, match=r"reorderEnable.*reordered: true"):
        replay(recording(tmp_path, data, lanes=lanes), reading=XWR1843)
    path = recording(tmp_path, data, lanes=lanes, reordered=True)
    assert error_deg(replay(path, reading=XWR1843, options=PLANE_WAVE)) < 0.5


def test_the_cards_settings_are_believed_unless_the_words_contradict_them(tmp_path):
    (tmp_path / "cf.json").write_text(
        json.dumps({"DCA1000Config": {"dataFormatConfig": {"reorderEnable": 1}}})
    )
    plain, with_idle = on_lanes(ECHO, 2, 2, False), on_lanes(ECHO, 2, 4, False, -1)
    for words in (reordered(plain), reordered(with_idle), plain):
        recording(tmp_path, words.tobytes())
        assert_read_whole(tmp_path)
    with pytest.raises(InputError, match="reordered: false"):
        replay(recording(tmp_path, plain.tobytes(), reordered=True), reading=XWR1843)


def with_chirp_parameters(lanes, is_before):
    blocks = on_lanes(ECHO, lanes, lanes, lanes == 4).reshape(48, 1 if lanes == 4 else 4, -1)
    receiver, chirp = np.meshgrid(range(4), range(48))
    extra = np.stack([receiver, chirp], axis=1 if lanes == 4 else 2).reshape(*blocks.shape[:2], -1)
    return np.concatenate([extra, blocks] if is_before else [blocks, extra], axis=-1).astype("<i2")


@pytest.mark.parametrize(("lanes", "packet"), [(2, 0x6), (2, 0x9), (4, 0x6), (4, 0x9)])
def test_chirp_parameters_are_cut_out_where_they_are_seen(tmp_path, lanes, packet):
    studio_log(tmp_path, 15, 2**lanes - 1, int(lanes == 2), packet)
    with_chirp_parameters(lanes, is_before=packet == 0x6).tofile(tmp_path / "adc_data.bin")
    assert_read_whole(tmp_path)
    with_chirp_parameters(lanes, is_before=packet != 0x6).tofile(tmp_path / "adc_data.bin")
    with pytest.raises(InputError, match=r"packet format (CP_ADC|ADC_CP), but no chirp parameters"):
        open_capture(tmp_path)


def test_packet_formats_that_are_not_read_or_not_stated_are_named(tmp_path):
    path = recording(tmp_path, with_chirp_parameters(2, is_before=True).tobytes())
    with pytest.raises(InputError, match="likely packet_format is CP_ADC"):
        replay(path, reading=XWR1843)
    (tmp_path / "radar.yaml").unlink()
    studio_log(tmp_path, 15, 3, 1, 0x36)
    with pytest.raises(InputError, match="CP_ADC_CQ"):
        open_capture(tmp_path)


@pytest.mark.parametrize("range_m", [None, 3.8])
@pytest.mark.parametrize("period", [9, 24])
def test_a_spur_is_not_corrected_away_as_imbalance(tmp_path, period, range_m):
    square = np.sign(np.sin(2 * np.pi * (np.arange(128) + 0.25) / period))
    spur = 2500 * square * np.exp(0.6j) * (1 + 0.1j * np.roll(square, 2))
    path = recording(tmp_path, as_bytes(chirps(cycles=0.31) + spur))
    calibration = replay(path, reading=XWR1843, options=labcal.MethodOptions(range_m=range_m))
    assert calibration.quality.verdict == "fail" and "spur" in calibration.quality.reasons[0]
    assert calibration.iq is None


def test_a_weaker_spur_warns_and_a_true_imbalance_is_still_corrected(tmp_path):
    spur = 400 * np.cos(2 * np.pi * 0.12 * np.arange(128))
    calibration = replay(recording(tmp_path, as_bytes(ECHO + spur)), reading=XWR1843)
    assert calibration.quality.verdict == "warn" and "spur" in said(calibration)
    calibration = replay(recording(tmp_path, as_bytes(ECHO.real + 1.5j * ECHO.imag)), reading=XWR1843)
    assert calibration.iq.gain == pytest.approx(1.5, abs=0.02) and "spur" not in said(calibration)


@pytest.mark.parametrize(
    ("share", "bits", "scale", "first_frame"),
    [(0.13, [15], 1, 0), (0.13, range(16), 1, 0), (0.01, [14], 1, 0), (0.05, [13], 8, 0), (0.13, [14], 1, 3)],
)
def test_bit_errors_fail_as_damage(tmp_path, share, bits, scale, first_frame):
    rng = np.random.default_rng(5)
    words = np.frombuffer(as_bytes(ECHO * scale), "<u2").reshape(4, -1).copy()
    flips = (rng.random(words.shape) < share) << rng.choice(bits, words.shape)
    words[first_frame:] ^= flips[first_frame:].astype("<u2")
    calibration = replay(path := recording(tmp_path, words.tobytes()), reading=XWR1843)
    assert calibration.quality.verdict == "fail" and "bit errors" in said(calibration)
    assert "RX gain" not in said(calibration) + " ".join(procedures.inspect(path)["warnings"])


def test_clipping_interference_and_transients_are_no_bit_errors():
    rng, block = np.random.default_rng(2), ECHO[:4]
    clipped = np.clip((block * 30).view(float), -32768, 32767).view(complex)
    transient = block + 25_000 * (np.arange(128) == 127)
    spikes = block + 25_000 * (rng.random((4, 3, 1, 128)) < 0.02) * np.exp(2j * np.pi * rng.random((4, 1)))
    from_centre = np.arange(128) - rng.uniform(0, 128, (4, 3, 1, 1))
    bursts = block + 25_000 * np.exp(-((from_centre / 3) ** 2) + 0.4j * from_centre**2)
    assert [corruption(one) for one in (block, clipped, transient, spikes, bursts)] == [None] * 5


def scan(n_stops=12):
    """(stop, tx, rx, sample)."""
    return np.rint(chirps(n_loops=n_stops))


@pytest.mark.parametrize("lost", [np.s_[0], np.s_[6, 1, 2], np.s_[11, 0, 0, 40:110]], ids=str)
@pytest.mark.parametrize("filler", [0, np.nan])
def test_a_lost_stop_of_an_array_is_named_and_left_out(tmp_path, lost, filler):
    samples, number = scan(), np.r_[lost if isinstance(lost, int) else lost[0]][0]
    samples[lost] = filler
    describe(tmp_path)
    np.save(tmp_path / "scan.npy", samples)
    reading = replace(XWR1843, axes="stop,tx,rx,sample", step_m=0.001)
    assert f"left out: {number} " in procedures.inspect(tmp_path / "scan.npy", reading)["warnings"][0]
    sweep = procedures.load_recording(tmp_path / "scan.npy", reading).sweep
    assert sweep.positions_m == pytest.approx(np.delete(np.arange(12), number) * 0.001)
    np.testing.assert_array_equal(sweep.samples, np.delete(samples, number, axis=0))


def test_a_few_lost_files_of_a_scan_are_left_out_and_many_refuse_it(tmp_path):
    describe(tmp_path, loops=1)
    files, samples = [tmp_path / f"p{number:02}.bin" for number in range(12)], scan()
    for file, stop in zip(files, samples, strict=True):
        file.write_bytes(as_bytes(stop[None]))
    files[0].write_bytes(b"")
    files[5].write_bytes(bytes(6144))
    reading = replace(XWR1843, step_m=0.002)
    found = procedures.load_recording(tmp_path, reading)
    assert "p00.bin, p05.bin" in found.notes[0]
    assert found.sweep.positions_m == pytest.approx(np.delete(np.arange(12), [0, 5]) * 0.002)
    np.testing.assert_array_equal(found.sweep.samples, np.delete(samples, [0, 5], axis=0))
    assert procedures.inspect(tmp_path, reading)["captures"] == 12
    for file in files[7:9]:
        file.write_bytes(bytes(6144))
    with pytest.raises(InputError, match="4 of 12 stops"):
        procedures.load_recording(tmp_path, reading)


def test_a_cascade_stop_with_zeros_in_a_later_frame_is_left_out(tmp_path):
    write_run(
        tmp_path, make_world("reflector"), np.arange(4) * 1e-3, n_frames=3, chirp=replace(CHIRP, n_samples=64)
    )
    with (tmp_path / "stop_002/slave1_0000_data.bin").open("r+b") as file:
        file.seek(-900, 2)
        file.write(bytes(900))
    assert procedures.load_recording(tmp_path).sweep.names == ("stop_000", "stop_001", "stop_003")


@pytest.mark.parametrize(
    ("start_ghz", "board", "offered"), [(77, "xwr6843aop", "xwr1843"), (61, "AWR2243BOOST", "xwr6843isk")]
)
def test_a_board_must_work_in_the_chirps_band(tmp_path, start_ghz, board, offered):
    path = recording(tmp_path, start_ghz=start_ghz)
    for command in (replay, procedures.inspect):
        with pytest.raises(InputError, match=f"starts at {start_ghz} GHz.*{offered}"):
            command(path, reading=ReadOptions(board=board))


def test_a_calibration_is_for_its_own_board(tmp_path, caplog):
    path = recording(tmp_path)
    calibration = replay(path, reading=XWR1843)
    for command in (procedures.detect, procedures.image, procedures.verify):
        with pytest.raises(InputError, match="made for the board xwr1843, but the data are of xwr1843aop"):
            command(path, calibration, reading=ReadOptions(board="xwr1843aop"))
    procedures.detect(path, calibration, reading=ReadOptions(board="AWR1843BOOST"))
    assert "made for" not in caplog.text
    procedures.detect(path, calibration, reading=ReadOptions(board="xwr1443"))
    assert "made for the board xwr1843" in caplog.text
    with pytest.raises(InputError, match="from 76 to 81 GHz"):
        procedures.detect(recording(tmp_path, start_ghz=60), calibration)


def test_the_real_corrupt_lane_is_named_as_bit_errors():
    capture = open_capture(shared("data/real/iwr6843-corner-scan/corner1_1_Raw_0.bin"))
    assert "bit errors" in corruption(capture.frame(100))


def test_a_strong_tone_at_a_third_of_the_sample_rate_is_not_called_bit_errors():
    turns = np.arange(256) / 3 + np.random.default_rng(1).random((12, 16, 1))
    assert not corruption(np.rint(1000 * np.exp(2j * np.pi * turns)))
