"""The single-chip driver and its simulated far ends, against real packets and an outside client."""

import struct
import sys
import threading
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from drivers import open_capture
from drivers.formats.captures.dca_words import decode_chirps
from drivers.formats.configs.radar_config import Layout
from drivers.radar.dca1000 import script
from drivers.radar.dca1000.card import Code, bound
from drivers.radar.dca1000.console import Console
from drivers.radar.dca1000.firmware import Firmware
from drivers.radar.dca1000.receiver import Recording
from labcal import DeviceError, InputError
from sim_devices import Board, Fault, SimulatedBench
from sim_devices.servers.dca1000 import Dca1000
from tests.drivers.wires import make_radar
from tests.support import SINGLE_CHIP_WAVEFORM as WANTED
from tests.support import make_world, shared


def world(name="xwr1843"):
    return make_world("attic", board=Board.random(1, flaws=(), name=name))


def payloads(name):
    """(destination port, UDP payload) of each packet in a recording. They are parsed, and never sent."""
    data, offset = shared(f"data/dca1000-packets/{name}").read_bytes(), 24
    while offset < len(data):
        size = struct.unpack_from("<I", data, offset + 8)[0]
        port, length = struct.unpack_from(">HH", data, offset + 16 + 36)
        yield port, data[offset + 16 + 42 : offset + 16 + 34 + length]
        offset += 16 + size


@pytest.mark.parametrize("order", [1, -1])
def test_the_real_packets_give_the_listed_samples_in_any_order(tmp_path, order):
    recording = Recording(tmp_path / "adc_data.bin", 1, 16_384)
    for packet in [packet for port, packet in payloads("test_one_frame.pcap") if port == 4098][::order] * 2:
        recording.place(packet)
    assert recording.n_bytes == 16_384 and recording.close() == []
    words = np.fromfile(tmp_path / "adc_data.bin", "<i2")
    samples = decode_chirps(words, Layout(n_chips=1, n_lanes=2, iq_swap=True), 256).ravel()
    assert words[:4].tolist() == [168, -356, -255, -497] and (samples[415], samples[4065]) == (
        -88 + 193j,
        223 + 120j,
    )


def test_a_frame_with_a_hole_is_marked(tmp_path):
    recording = Recording(tmp_path / "adc_data.bin", 4, 1000)
    for start in (0, 700, 2100, 2800):
        recording.place(struct.pack("<IIH", 1, start, 0) + b"\1" * 700)
    assert recording.close() == [1, 2, 3]
    assert np.fromfile(tmp_path / "adc_data.bin", "u1").reshape(4, -1).sum(axis=1).tolist() == [1000, 0, 0, 0]


def test_the_simulated_card_replies_as_the_real_one_did():
    with SimulatedBench(world()) as bench, bound("127.0.0.1", 0) as link:
        link.settimeout(2)
        for _, real in payloads("test_cmd.pcap"):
            data = bytes({3: 6, 4: 18, 11: 6}.get(real[2], 0))
            link.sendto(
                real[:4] + struct.pack("<H", len(data)) + data + real[-2:],
                ("127.0.0.1", bench.port("dca1000-port")),
            )
            reply, sender = link.recvfrom(99)
            assert reply == real and sender[1] != bench.port("dca1000-port")


@pytest.mark.skipif(sys.platform != "linux", reason="needs several loopback addresses")
def test_xwr_configures_the_simulated_card_and_receives_its_frames():
    capture = pytest.importorskip("xwr.capture")
    with (
        SimulatedBench(world()) as bench,
        closing(Dca1000(bench._clock, bench._faults, ("127.0.17.2", 0))) as card,
    ):
        bench.__dict__["_card"] = card
        # Both addresses are given: this client's defaults are a real card's.
        client = capture.DCA1000EVM(
            sys_ip="127.0.17.1",
            fpga_ip="127.0.17.2",
            config_port=card.port,
            data_port=card.data_port,
            timeout=2.0,
        )
        with (
            client.config_socket,
            client.data_socket,
            closing(Console(f"socket://127.0.0.1:{bench.port('console')}", 2)) as console,
        ):
            client.setup()
            console.wake()
            held = script.on_grid(WANTED, script.CHIPS["xwr1843"])
            for line in script.write_script(held, script.CHIPS["xwr1843"], Firmware("xWR18xx")):
                console.command(line)
            client.start()
            console.command("sensorStart")
            stream = client.stream((held.n_loops, 3, 4, 2 * held.chirp.n_samples))
            frames = [next(stream) for _ in range(held.n_frames)]
    words = np.frombuffer(frames[1].data, "<i2").reshape(-1, 4)
    got = (words[:, 2:] + 1j * words[:, :2]).reshape(held.n_loops, 3, 4, -1)
    assert all(frame.complete for frame in frames) and np.abs(got - world().capture(held)[1]).max() < 1


@pytest.mark.parametrize("name", ["xwr1443", "xwr1642", "xwr1843", "xwr6843isk"])
def test_each_board_records_ordinary_files_with_one_rf_init_and_no_eeprom_write(tmp_path, name):
    chirp = replace(WANTED.chirp, start_frequency_hz=60e9 if "6843" in name else 77e9)
    wanted = replace(WANTED, chirp=chirp, tx_order=(1, 0) if name == "xwr1642" else (0, 2, 1))
    with SimulatedBench(world(name)) as bench, closing(make_radar("dca1000", bench, board=name)) as radar:
        held = radar.configure(wanted)
        radar.record("first")
        radar.record_while("longer", 5, lambda: None)
        radar.record("again")
        radar.fetch("first", tmp_path)
        assert bench._board.n_rf_inits == 1 and 4 not in bench._card.codes and 4 not in list(Code)
        assert bench._card.codes.index(2) < bench._card.codes.index(1)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["adc_data.bin", "adc_data.cfg"]
    assert np.abs(open_capture(tmp_path).frame(1) - world(name).capture(held)[1]).max() < 1


def test_the_late_last_packet_is_waited_for(tmp_path):
    with (
        SimulatedBench(world(), realistic_time=True) as bench,
        closing(make_radar("dca1000", bench)) as radar,
    ):
        radar.configure(WANTED)
        radar.record("late")
        radar.fetch("late", tmp_path)
    assert not open_capture(tmp_path).damaged_frames


def test_datagrams_from_another_sender_are_ignored(tmp_path):
    with (
        SimulatedBench(world()) as bench,
        closing(make_radar("dca1000", bench)) as radar,
        bound("127.0.0.1", 0) as other,
    ):
        held, done = radar.configure(WANTED), threading.Event()

        def intrude():
            while not done.wait(0.001):
                other.sendto(
                    struct.pack("<IIH", 1, 0, 0) + b"\x7f" * 1456, ("127.0.0.1", bench._card.data_port)
                )
                other.sendto(struct.pack("<4H", 0xA55A, 10, 1, 0xEEAA), ("127.0.0.1", bench._card.reply_port))

        (intruder := threading.Thread(target=intrude)).start()
        try:
            radar.record("shared")
        finally:
            done.set()
            intruder.join()
        radar.fetch("shared", tmp_path)
    assert np.abs(open_capture(tmp_path).frame(0) - world().capture(held)[0]).max() < 1


def test_a_busy_udp_port_is_named():
    with (
        SimulatedBench(world()) as bench,
        bound("127.0.0.1", bench.port("dca1000-data_port")),
        pytest.raises(DeviceError, match="holds the port"),
    ):
        make_radar("dca1000", bench).configure(WANTED)


def test_no_lvds_data_is_named():
    with (
        SimulatedBench(world(), faults=[Fault("no_lvds_data")]) as bench,
        closing(make_radar("dca1000", bench)) as radar,
    ):
        radar.configure(WANTED)
        with pytest.raises(DeviceError, match="60-pin cable"):
            radar.record("none")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"n_loops": 250}, "frame's size"),
        ({"n_loops": 60, "frame_period_s": 0.005}, "data rate"),
        ({"tx_order": (0, 3)}, "highest TX"),
    ],
)
def test_what_the_board_cannot_do_is_refused_before_it_is_touched(changes, words):
    with SimulatedBench(world()) as bench, pytest.raises(InputError, match=words):
        make_radar("dca1000", bench).configure(replace(WANTED, **changes))
    assert not bench._card.codes
