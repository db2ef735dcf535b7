import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from drivers import RadarConfig, open_capture
from drivers.formats.captures.cascade_index import read_index
from labcal import InputError
from sim_devices.ti_files import write_capture
from tests.support import CHIRP, WAVEFORM, real, reference_tool

SMALL = replace(
    WAVEFORM, chirp=replace(CHIRP, n_samples=32), n_loops=6, tx_order=(3, 0, 7, 1, 2, 4, 5, 6, 8, 11, 10, 9)
)
CONFIG = RadarConfig(SMALL)


def random_frames(n_frames, n_loops=6):
    return np.random.default_rng(n_frames).integers(-3000, 3000, (n_frames, n_loops, 12, 16, 32, 2)) @ (1, 1j)


@pytest.mark.parametrize("chip", ["master", "slave1", "slave2", "slave3"])
def test_real_index_files_read_as_listed(chip):
    index = read_index(real(f"cascade-svenningsson/{chip}_0000_idx.bin"))
    assert (index.n_frames, index.valid_bytes, index.frame_bytes) == (8, 25165824, 3145728)
    assert (index.words_per_chirp, index.chirps_per_frame, index.times_us[0]) == (2048, 768, 353878446)
    assert np.diff(index.times_us).tolist() == [99981, 99997, 99997, 100013, 99996, 100279, 124650]
    assert index.offsets.tolist() == [i * 3145728 for i in range(8)]


def test_an_outside_writers_frames_come_back_in_channel_order(tmp_path):
    tool, frames = reference_tool(), random_frames(2)
    profile = tool.Profile(samples=32, tx_order=SMALL.tx_order)
    tool.write_capture(tmp_path / "stop", profile, frames)
    (tmp_path / "a.mmwave.json").write_text(tool.studio_json(profile, loops=6))
    np.testing.assert_array_equal(open_capture(tmp_path / "stop").frame(1), frames[1])


@pytest.mark.parametrize(("n_frames", "used"), [(1, slice(None)), (3, slice(1, None))])
def test_the_first_frame_is_dropped_when_there_are_more(tmp_path, n_frames, used):
    frames = random_frames(n_frames)
    write_capture(tmp_path, frames, SMALL, tail_bytes=10**7)
    capture = open_capture(tmp_path, CONFIG)
    assert capture.n_frames == n_frames
    np.testing.assert_allclose(capture.average().samples, frames[used].mean(axis=(0, 1)), atol=1e-3)


def test_numbered_files_are_joined_and_gaps_reported(tmp_path):
    frames = random_frames(4)
    write_capture(tmp_path, frames[:2], SMALL)
    write_capture(tmp_path, frames[2:], SMALL, number=1, start_us=300_000)
    capture = open_capture(tmp_path, CONFIG)
    np.testing.assert_array_equal(capture.frame(3), frames[3])
    assert "1 dropped" in capture.warnings[0]


def test_a_folder_used_twice_is_refused_but_each_half_opens(tmp_path):
    write_capture(tmp_path, random_frames(2), SMALL)
    write_capture(tmp_path, random_frames(3), SMALL, number=1, start_us=60_000_000)
    with pytest.raises(InputError, match="used twice"):
        open_capture(tmp_path, CONFIG)
    assert open_capture(tmp_path / "master_0001_data.bin", CONFIG).n_frames == 3


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("slave2_0000_data.bin", lambda raw: raw[:-2], "slave2_0000_data.bin is short"),
        ("slave1_0000_data.bin", lambda raw: b"", "slave1_0000_data.bin is empty"),
        ("slave3_0000_data.bin", lambda raw: bytes(len(raw)), "slave3 recorded only zeros"),
        ("master_0000_idx.bin", lambda raw: raw[:30], "announces 2 frames but lists 0"),
        ("slave1_0000_idx.bin", lambda raw: raw[:12] + b"\1" + raw[13:], "master 2, slave1 1"),
        (
            "slave1_0000_idx.bin",
            lambda raw: raw[:60] + b"\1" + raw[61:],
            "slave1 was not recorded at the same",
        ),
    ],
)
def test_a_bad_chip_is_named(tmp_path, name, spoil, message):
    write_capture(tmp_path, random_frames(2), SMALL)
    (tmp_path / name).write_bytes(spoil((tmp_path / name).read_bytes()))
    with pytest.raises(InputError, match=message):
        open_capture(tmp_path, CONFIG).average()


def test_a_configuration_of_the_same_size_but_another_shape_is_refused(tmp_path):
    write_capture(tmp_path, random_frames(1), SMALL)
    other = replace(SMALL, chirp=replace(CHIRP, n_samples=64), n_loops=3)
    with pytest.raises(InputError, match="72 chirps by 32 samples"):
        open_capture(tmp_path, RadarConfig(other))


def test_averaging_ten_times_the_loops_and_frames_allocates_no_more(tmp_path):
    peaks = []
    for n_frames, n_loops in ((2, 8), (11, 80)):
        waveform = replace(SMALL, n_loops=n_loops)
        write_capture(tmp_path / str(n_loops), random_frames(n_frames, n_loops), waveform)
        tracemalloc.start()
        open_capture(tmp_path / str(n_loops), RadarConfig(waveform)).average()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
