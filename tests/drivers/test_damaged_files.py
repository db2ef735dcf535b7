"""Whatever is done to a file, its reader gives a result or an InputError, and allocates little."""

import json
import re
import shutil
import struct
import tracemalloc
import zlib
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import labcal
import procedures
from drivers import export_calibration
from drivers.formats import mat_file
from drivers.formats.other_files import describe
from labcal import InputError
from procedures import ReadOptions
from tests.drivers.test_exports import planted
from tests.support import CHIRP, SHORT_M, make_world, simulate, write_run

TEXTS = {
    "radar.yaml": "start_ghz: 77\nslope_mhz_per_us: 60\nsample_rate_ksps: 2500\n"
    "samples: 32\nloops: 2\ntx_order: [1, 2]\n",
    "radar.cfg": "channelCfg 15 3 0\nadcCfg 2 1\nadcbufCfg -1 0 1 1 1\n"
    "profileCfg 0 77 7 7 40 0 0 60 1 64 2000 0 0 30\nchirpCfg 0 0 0 0 0 0 0 1\nframeCfg 0 0 32 0 200 1 0\n",
    "log.txt": "API:DataFmtConfig,15,2,1,0,0,0,\n"
    "API:ProfileConfig,0,1435384036,500,600,4000,0,0,1636,0,256,8000,0,0,48,0,\n"
    "API:ChirpConfig,0,0,0,0,0,0,0,1,0,\nAPI:FrameConfig,0,0,10,64,20000000,0,512,0,\nAPI:SensorStart,0,\n",
    "radar.toml": "[mimo.profile]\nstartFrequency = 77\nfrequencySlope = 79\nidleTime = 5\nadcStartTime = 6\n"
    "rampEndTime = 40\nnumAdcSamples = 256\nadcSamplingFrequency = 8000\n[mimo.frame]\nnumLoops = 16\n",
    "board.yaml": "tx_mm: [[9, 0], [17, 0]]\nrx_mm: [[0, 0], [2, 0], [4, 0], [6, 0]]\n",
}
# The file to damage, and what to open so that it is read.
CASES = {
    name: name
    for name in (
        *TEXTS,
        "bench.yaml",
        "cal.json",
        "ti.mat",
        "coloradar.txt",
        "sdk.cfg",
        "a.npy",
        "a_Raw_0.bin",
    )
}
CASES |= {
    f"run/{name}": "run" for name in ("positions.csv", "sweep.mmwave.json", "stop_000/slave1_0000_idx.bin")
}
CASES["board.yaml"] = "a.npy"
ODD_VALUES = [
    "-1",
    "0",
    "1e308",
    "1e-320",
    "nan",
    "99999999999999999999",
    "4294967295",
    '"x"',
    "[]",
    "{}",
    "null",
    "true",
    "",
]


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    for name, text in TEXTS.items():
        (folder / name).write_text(text)
    procedures.init_bench(folder)
    write_run(folder / "run", make_world("attic"), (0, 0.001), chirp=replace(CHIRP, n_samples=32), n_frames=2)
    labcal.calibrate(simulate(make_world("attic"), SHORT_M)).save(folder / "cal.json")
    for form, name, shape in (
        ("ti", "ti.mat", (12, 16)),
        ("coloradar", "coloradar.txt", (3, 4)),
        ("sdk", "sdk.cfg", (3, 4)),
    ):
        export_calibration(planted(*shape), form, folder / name)
    np.save(folder / "a.npy", np.random.default_rng(0).normal(size=(2, 2, 4, 32)) + 1j)
    (folder / "a_Raw_0.bin").write_bytes(
        b"".join(struct.pack("<IIIH", n + 1, 512, 512 * n, 0) + bytes(range(256)) * 2 for n in range(8))
    )
    return folder


@st.composite
def damage(draw, raw, is_text):
    place = draw(st.integers(0, min(len(raw), draw(st.sampled_from([300, 10**7]))) - 1))
    kind = draw(st.sampled_from(["cut", "bytes", "value", "value"] if is_text else ["cut", "bytes", "bytes"]))
    if kind == "value":
        token = draw(st.sampled_from(list(re.finditer(rb'[-\d][\d.e]*|"\w*"', raw))[:300]))
        return raw[: token.start()] + draw(st.sampled_from(ODD_VALUES)).encode() + raw[token.end() :]
    patch = draw(st.sampled_from([b"\xff\xff\xff\x7f", b"\0\0\0\0"]) | st.binary(min_size=1, max_size=4))
    return raw[:place] if kind == "cut" else raw[:place] + patch + raw[place + len(patch) :]


@pytest.mark.parametrize("name", CASES)
def test_a_damaged_file_is_read_or_refused(originals, tmp_path, name):
    folder = shutil.copytree(originals, tmp_path / "copy")
    raw, reading = (folder / name).read_bytes(), ReadOptions()
    if CASES[name].startswith("a"):
        reading = ReadOptions(
            config=folder / "radar.yaml",
            board=folder / "board.yaml",
            axes="loop,tx,rx,sample" if CASES[name].endswith((".npy", ".mat")) else None,
        )
    assert procedures.inspect(folder / CASES[name], reading)["kind"]

    @given(damage(raw, not name.endswith((".bin", ".npy", ".mat"))))
    def check(damaged):
        (folder / name).write_bytes(damaged)
        tracemalloc.start()
        try:
            with suppress(InputError):
                json.dumps(procedures.inspect(folder / CASES[name], reading))
            assert tracemalloc.get_traced_memory()[1] < 64 * 2**20
        finally:
            tracemalloc.stop()

    check()


def test_a_mat_file_that_unpacks_beyond_the_limit_is_refused(tmp_path, mocker):
    mocker.patch.object(mat_file, "MAX_MAT_BYTES", 2**20)
    packed = zlib.compress(bytes(2**24))
    (tmp_path / "a.mat").write_bytes(
        b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(packed)) + packed
    )
    with pytest.raises(InputError, match="once unpacked"):
        mat_file.read_mat(tmp_path / "a.mat")


@pytest.mark.parametrize(
    "text",
    ["[" * 100_000, '{"mmWaveDevices": ' * 50_000, "x" * (17 * 2**20)],
    ids=["lists", "tables", "huge"],
)
def test_deep_or_huge_json_is_refused(tmp_path, text):
    (tmp_path / "a.mmwave.json").write_text(text)
    with pytest.raises(InputError, match=r"not valid JSON|larger than"):
        procedures.inspect(tmp_path / "a.mmwave.json")


@pytest.mark.parametrize("filler", ["[", " ", "\n", "pos", "sep=,", "1: "])
def test_no_mark_of_a_foreign_file_backtracks(tmp_path, filler):
    """A pattern that did would take hours on this."""
    (tmp_path / "odd.txt").write_text(filler * 300_000)
    assert describe(tmp_path / "odd.txt") is None
