"""Streams that lack bytes, settings that contradict each other, and guesses that the user can overrule."""

import numpy as np
import pytest

import procedures
from drivers import open_capture, read_config
from labcal import InputError, MethodOptions
from procedures import ReadOptions, replay
from tests.procedures.test_never_guess import CFG, XWR1843, as_bytes, chirps, describe, error_deg, recording
from tests.support import said

FRAME_BYTES = 4 * 12 * 128 * 4
# The echo of `chirps` is a plane wave, and labcal allows for a curved one.
CURVATURE_DEG = 1.1
INSISTING = ReadOptions(board="xwr1843", insist=True)
LINK = """# rlProfileCfg_t
rxChanEn=15;\nadcBits=2;\nadcFormat=1;\niqSwapSel=0;\nchInterleave=1;\ntransferFmtPkt0=1;\nlaneEn=3;
profileId=0;\nstartFreqConst=1435384035;\nidleTimeConst=700;\nadcStartTimeConst=600;\nrampEndTime=4000;
freqSlopeConst=1243;\nnumAdcSamples=128;\ndigOutSampleRate=5000;\nrxGain=30;
chirpStartIdx=0;\nchirpEndIdx=0;\nprofileIdCPCFG=0;\ntxEnable=4;
chirpStartIdx=1;\nchirpEndIdx=1;\nprofileIdCPCFG=0;\n#txEnable=2;\ntxEnable = 1
chirpStartIdxFCF=0;\nchirpEndIdxFCF=1;\nframeCount=0;\nloopCount=4;\nperiodicity=8000000;
"""
XWR = """radar:
  device: AWR1843\n  port: null\n  frequency: 77.0\n  idle_time: 7.0\n  adc_start_time: 0.0
  ramp_end_time: 40.0\n  tx_start_time: 1.0\n  freq_slope: 60.0\n  adc_samples: 128\n  sample_rate: 5000
  frame_length: 4\n  frame_period: 50.0
capture:
  socket_buffer: 6291456
"""


def lacking(start, n_bytes, lanes=2):
    data = as_bytes(chirps(n_loops=32), lanes)
    return data[:start] + data[start + n_bytes :]


@pytest.mark.parametrize("lanes", [2, 4])
@pytest.mark.parametrize(("start", "n_bytes"), [(0, 1456), (0, 16), (0, 7 * 1456), (50 * 1456, 2 * 1456)])
def test_a_stream_that_lacks_bytes_is_realigned_by_its_end_or_refused(tmp_path, lanes, start, n_bytes):
    data = lacking(start, n_bytes, lanes)
    calibration = replay(recording(tmp_path, data, lanes=lanes), reading=XWR1843)
    assert error_deg(calibration) < CURVATURE_DEG and f"lacks {n_bytes} bytes" in said(calibration)
    for end in (6 * FRAME_BYTES, 110 * 1456):
        with pytest.raises(InputError, match="mid-chirp"):
            replay(recording(tmp_path, data[:end], lanes=lanes), reading=XWR1843)


def test_one_stop_of_a_run_that_begins_in_mid_chirp_is_named(tmp_path):
    describe(tmp_path)
    for stop, n_bytes in enumerate((0, 0, 1456)):
        (tmp_path / f"stop{stop}.bin").write_bytes(lacking(0, n_bytes)[: 2 * FRAME_BYTES])
    with pytest.raises(InputError, match=r"stop2\.bin.*mid-chirp"):
        procedures.load_recording(tmp_path, ReadOptions(board="xwr1843", step_m=1e-3))


def test_a_glitch_in_every_chirp_is_no_missing_packet(tmp_path):
    samples = chirps()
    samples[..., 40] += 3000
    assert not open_capture(recording(tmp_path, as_bytes(samples))).jump


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"ramp_end_us": 6}, "before its last sample"),
        ({"ramp_end_us": 25}, None),
        ({"idle_us": 100, "frame_period_ms": 0.1}, "longer than its period"),
        ({"sample_rate_ksps": 500}, "15.4 GHz"),
    ],
)
def test_settings_that_contradict_each_other_are_named(tmp_path, keys, words):
    warnings = procedures.inspect(recording(tmp_path, **keys))["warnings"]
    assert words in " ".join(warnings) if words else not warnings


def test_a_stated_range_or_insisting_settles_a_far_echo(tmp_path):
    noise = np.random.default_rng(0).normal(0, 20, (8, 3, 4, 128, 2)) @ (1, 1j)
    path = recording(tmp_path, as_bytes(noise + 900 * np.exp(2j * np.pi * 0.8 * np.arange(128))))
    for range_m in (None, 2.5, 7):
        with pytest.raises(InputError, match=r"2\.5\d? m.*iq_swap: true.*9\.9\d m.*--insist"):
            replay(path, options=MethodOptions(range_m=range_m), reading=XWR1843)
    assert replay(path, options=MethodOptions(range_m=9.9), reading=XWR1843).quality.verdict == "pass"
    assert replay(path, reading=INSISTING).quality.verdict == "warn"
    assert procedures.detect(path, None, reading=INSISTING).targets[0].range_m == pytest.approx(10, abs=0.05)


def test_swapped_leakage_is_not_excused_by_a_range(tmp_path):
    path = recording(tmp_path, as_bytes(chirps(cycles=0.35), iq_swap=True))
    with pytest.raises(InputError, match="iq_swap: true"):
        replay(path, options=MethodOptions(range_m=0.65 * 12.5), reading=XWR1843)


def test_frames_that_move_are_averaged_if_the_user_insists(tmp_path):
    path = recording(tmp_path, as_bytes(np.concatenate([chirps(128, 4, 0.1 * n) for n in (1, 2, 3, 4)])))
    with pytest.raises(InputError, match=r"hold still.*--insist"):
        procedures.load_recording(path, XWR1843)
    assert "hold still" in procedures.load_recording(path, INSISTING).warnings[0]


def test_mmwavelinks_file_is_read_in_the_chips_units(tmp_path):
    (path := tmp_path / "mmwaveconfig.txt").write_text(LINK)
    facts = procedures.inspect(path)
    names = "start_ghz", "slope_mhz_per_us", "idle_us", "frame_period_ms", "lanes"
    assert [facts[name] for name in names] == pytest.approx([77, 60.01, 7, 40, 2], abs=0.005)
    assert facts["tx_order"] == [3, 1]
    path.write_text(LINK + "LinkAdvanceFrameTest=1;")
    assert read_config(path).obstacles == ("it uses advanced frames",)
    path.write_text(LINK.replace("rampEndTime", "#"))
    with pytest.raises(InputError, match="lacks 'rampEndTime'"):
        read_config(path)


def test_xwrs_file_describes_its_recording(tmp_path):
    (tmp_path / "config.yaml").write_text(XWR)
    (tmp_path / "iq.bin").write_bytes(as_bytes(chirps(), iq_swap=True))
    assert error_deg(replay(tmp_path, reading=XWR1843)) < CURVATURE_DEG


def test_an_npz_is_a_capture_and_no_text(tmp_path):
    describe(tmp_path)
    np.savez_compressed(path := tmp_path / "adc.npz", times=np.arange(16), adc=chirps())
    assert (
        error_deg(replay(path, reading=ReadOptions(board="xwr1843", axes="loop,tx,rx,sample")))
        < CURVATURE_DEG
    )
    with pytest.raises(InputError, match="zip archive"):
        read_config(path)


def test_the_stream_firmwares_line_gives_the_packet_format(tmp_path):
    (path := tmp_path / "radar.cfg").write_text(CFG + "setProfileCfg disable CP_ADC disable")
    assert read_config(path).layout.packet_format == "CP_ADC"
    path.write_text(CFG + "setProfileCfg enable ADC disable")
    assert "headers" in read_config(path).obstacles[0]
    path.write_text(CFG + "setProfileCfg ADC disable")
    with pytest.raises(InputError, match="line 7"):
        read_config(path)


@pytest.mark.parametrize("turn_rad", [0, 0.5])
def test_an_echo_that_moves_among_the_leakage_is_told_of(tmp_path, caplog, turn_rad):
    hand = 800 * np.exp(2j * np.pi * 0.015 * np.arange(128) + 1j * turn_rad * np.arange(16)[:, None])
    path = recording(tmp_path, as_bytes(chirps() + hand[:, None, None]), loops=16)
    procedures.detect(path, None, reading=XWR1843)
    assert ("moves at 0.19 m" in caplog.text) == bool(turn_rad)


def test_a_flag_that_is_given_twice_is_named(tmp_path, cli):
    command = "inspect", recording(tmp_path), "--board", "xwr1443"
    assert "once" not in cli(*command).err
    assert "--board is given more than once" in cli(*command, "--board=xwr1843").err
