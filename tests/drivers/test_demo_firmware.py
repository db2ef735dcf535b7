"""What TI's single-chip firmware does at its console, and how the driver lives with it."""

import struct
import time
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from drivers import open_capture
from drivers.radar.dca1000 import script
from drivers.radar.dca1000.console import Console, Refused
from drivers.radar.dca1000.firmware import Firmware, silent_halts
from drivers.radar.dca1000.receiver import Recording
from labcal import DeviceError, InputError
from labcal.errors import UnsupportedDevice
from sim_devices import Board, SimulatedBench
from sim_devices.servers.sdk_images import IMAGES, Image
from tests.drivers.wires import make_radar
from tests.support import SINGLE_CHIP_WAVEFORM, make_world

DEMO_OF_1443 = Image("xWR14xx", 384, sdk=(2, 1))
# As owners of an xWR1443 write it for TI's LVDS stream firmware.
STREAM_CFG = """dfeDataOutputMode 1
channelCfg 15 5 0
adcCfg 2 1
lowPower 0 0
profileCfg 0 77 20 5 80 0 0 40 1 256 7000 0 0 30
chirpCfg 0 0 0 0 0 0 0 1
chirpCfg 1 1 0 0 0 0 0 4
frameCfg 0 1 3 0 20 1 0
testFmkCfg 0 0 0 1
setProfileCfg enable CP_ADC disable
"""


def wanted(board="xwr1843", **changes):
    usual = replace(SINGLE_CHIP_WAVEFORM, tx_order=tuple(range(script.CHIPS[board].n_tx)))
    of_chirp = {key: changes.pop(key) for key in list(changes) if hasattr(usual.chirp, key)}
    chirp = replace(usual.chirp, **{"start_frequency_hz": 60e9 if "6843" in board else 77e9} | of_chirp)
    return replace(usual, chirp=chirp, **changes)


def world(board):
    return make_world("attic", board=Board.random(1, flaws=(), name=board))


@contextmanager
def flashed(board, image=None, **options):
    with SimulatedBench(world(board)) as bench:
        bench._device("console").image = image or IMAGES[board]
        with closing(make_radar("dca1000", bench, **{"board": board} | options)) as radar:
            yield bench, radar


def test_the_simulated_demo_takes_its_whole_configuration_or_none():
    lines = script.write_script(wanted(), script.CHIPS["xwr1843"], Firmware("xWR18xx"))
    frames = next(line for line in lines if line.startswith("frameCfg"))
    with (
        SimulatedBench(world("xwr1843")) as bench,
        closing(Console(f"socket://127.0.0.1:{bench.port('console')}", 3)) as console,
    ):

        def starts(given, command):
            for line in given:
                console.command(line)
            try:
                console.command(command)
            except Refused:
                return False
            return console.command("sensorStop") == []

        assert not starts(lines[:-1], "sensorStart") and starts(lines[-1:], "sensorStart")
        assert not starts([], "sensorStart") and starts([], "sensorStart 0")
        assert not starts([frames], "sensorStart") and starts([frames], "sensorStart 0")
        assert not starts(lines[-1:], "sensorStart") and not starts([], "sensorStart 0")
        assert not starts(lines, "sensorStart 0") and starts([], "sensorStart")


def test_input_is_lost_until_the_prompt_is_out_and_a_boot_is_waited_for():
    with flashed("xwr1843") as (bench, radar):
        demo = bench._device("console")
        demo.boot_s = 0.7
        radar.configure(wanted())
        radar.close()
    assert b"Done" in demo.receive(b"version\n") and demo.receive(b"version\n") == b"\rmmwDemo:/>"
    assert demo.receive(b"") == b""


@pytest.mark.parametrize(
    ("board", "image"),
    [
        ("xwr1843", Image("xWR18xx", 1024, sdk=(3, 2))),
        ("xwr1843", Image("xWR18xx", 1024, sdk=(3, 6))),
        ("xwr6843isk", Image("xWR64xx", 768)),
        ("xwr6843isk", Image("xWR68xx", 768, sdk=(3, 3))),
        ("xwr6843ods", Image("xWR68xx", 768, uses_dsp=True, sdk=(3, 4))),
    ],
)
def test_the_commands_follow_what_the_firmware_says_it_is(board, image):
    with flashed(board, image) as (bench, radar):
        radar.configure(wanted(board))
        radar.record("one")
        assert bench.world.n_captures == 1 and image.platform in radar.identity()["firmware"]


@pytest.mark.parametrize(
    ("board", "image", "changes", "words"),
    [
        ("xwr1443", DEMO_OF_1443, {}, "demo for the xWR1443 cannot stream"),
        ("xwr1843", Image("xWR18xx", 1024, sdk=(3, 1)), {}, "SDK 3.1"),
        ("xwr1843", IMAGES["xwr6843isk"], {}, "Correct `board`"),
        ("xwr6843isk", None, {"n_loops": 10}, "multiple of 4 loops"),
        ("xwr6843isk", Image("xWR64xx", 768), {"n_loops": 4}, "9 loops or more"),
    ],
)
def test_a_firmware_that_cannot_do_it_is_named_before_it_starts(board, image, changes, words):
    with flashed(board, image) as (bench, radar), pytest.raises(UnsupportedDevice, match=words):
        radar.configure(wanted(board, **changes))
    assert not bench._board.n_rf_inits


@pytest.mark.parametrize(
    ("board", "changes", "words"),
    [
        ("xwr1843", {"n_loops": 8}, "9 loops or more"),
        ("xwr1843", {"n_loops": 239, "tx_order": (0,), "frame_period_s": 0.1}, "65536, over"),
        ("xwr1843", {"n_loops": 65, "n_samples": 130, "frame_period_s": 0.1}, "32768, over"),
        ("xwr1642", {"n_loops": 6}, "multiple of 4"),
        ("xwr1642", {"n_loops": 92, "n_samples": 130, "frame_period_s": 0.1}, "768 KiB do not hold"),
        ("xwr1843", {"rx_gain_db": 31}, "even number from 24 to 52"),
        ("xwr6843aop", {"rx_gain_db": 28}, "even number from 30 to 48"),
        ("xwr1843", {"start_frequency_hz": 76.5e9}, "outside 76-78 and 77-81"),
        ("xwr1843", {"slope_hz_per_s": 101e12, "ramp_end_s": 35e-6, "n_samples": 128}, "slope"),
    ],
)
def test_what_no_image_for_the_board_can_do_needs_no_device(board, changes, words):
    assert not script.limits_broken(wanted(board), script.CHIPS[board])
    assert words in "; ".join(script.limits_broken(wanted(board, **changes), script.CHIPS[board]))


@pytest.mark.parametrize("board", ["xwr1642", "xwr1843", "xwr6843aop"])
def test_the_driver_foresees_every_halt_of_the_simulated_demo(board):
    chip, image, outcomes = script.CHIPS[board], IMAGES[board], set()
    for n_loops, n_samples, window in product(range(1, 140), (64, 200, 512), (2, 4, 40)):
        waveform = wanted(board, n_loops=n_loops, n_samples=n_samples)
        lines = [f"cfarCfg -1 0 2 {window} 4 3 0 15 1", f"cfarCfg -1 1 0 {window} 2 3 1 15 1"]
        settings = {f"cfarCfg {way}": list(map(float, line.split()[1:])) for way, line in enumerate(lines)}
        outcomes.add(halts := image.halts_on(waveform, settings))
        assert bool(silent_halts(waveform, lines, Firmware(image.platform), chip.memory_kib)) == halts
    assert outcomes == {True, False}


def test_a_silent_halt_is_explained_and_ended_by_a_reset():
    with flashed("xwr1843", Image("xWR18xx", 64), timeout_s=0.7) as (bench, radar):
        radar.configure(wanted())
        with pytest.raises(DeviceError, match="halts in silence"):
            radar.record("none")
        assert radar.stop() and bench._card.codes.count(2) == 2


def test_a_users_own_firmware_is_sent_its_own_commands(tmp_path):
    own = script.own_script(STREAM_CFG, script.CHIPS["xwr1443"])[1].waveform
    with flashed("xwr1443", cfg=STREAM_CFG) as (_, radar):
        held = radar.configure(replace(own, n_frames=2))
        radar.record("first")
        radar.record_while("longer", 3, lambda: None)
        radar.fetch("first", tmp_path)
    assert "setProfileCfg disable ADC disable" in (tmp_path / "adc_data.cfg").read_text()
    assert np.abs(open_capture(tmp_path).frame(1) - world("xwr1443").capture(held)[1])[:, [0, 2]].max() < 1


def test_comments_are_not_sent_and_a_missing_command_is_named():
    chip = script.CHIPS["xwr1443"]
    assert script.own_script(f"# 57 µs\n% für uns\n{STREAM_CFG}", chip) == script.own_script(STREAM_CFG, chip)
    with pytest.raises(InputError, match="no channelCfg line"):
        script.own_script("", chip)


def test_a_line_that_the_console_would_cut_is_refused():
    with pytest.raises(InputError, match="254 characters"):
        script.own_script(
            f"{STREAM_CFG}compRangeBiasAndRxChanPhase{' 0.12345678' * 25}", script.CHIPS["xwr1443"]
        )


@pytest.mark.parametrize("restarts_count", [False, True])
def test_the_card_is_reset_only_with_the_radar_however_it_counts(tmp_path, restarts_count):
    def interrupt():
        time.sleep(0.3)
        raise KeyboardInterrupt

    with flashed("xwr1843") as (bench, radar):
        bench._card.restarts_count = restarts_count
        held = radar.configure(wanted())
        radar.record("first")
        bench._clock.realistic = not restarts_count  # The card then holds its last packet back for 2 s.
        with pytest.raises(KeyboardInterrupt):
            radar.record_while("cut", 4, interrupt)
        bench._clock.realistic = False
        radar.record("third")
        radar.fetch("third", tmp_path)
        assert [code for code in bench._card.codes if code in (1, 2)] == [2, 1]
    truth = world("xwr1843")
    truth.n_captures = 2
    assert np.abs(open_capture(tmp_path).frame(1) - truth.capture(held)[1]).max() < 1


@pytest.mark.parametrize(
    ("first_count", "is_in_step"), [(0, True), (6000, True), (6700, True), (6100, False)]
)
def test_a_count_that_is_out_of_step_is_noticed(tmp_path, first_count, is_in_step):
    with closing(Recording(tmp_path / "adc_data.bin", 2, 3000)) as recording:
        for count in range(first_count, first_count + 4000, 700):
            recording.place(struct.pack("<IIH", 1, count, 0) + b"\1" * 700)
    assert recording.is_in_step == is_in_step
