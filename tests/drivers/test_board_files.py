import getpass
import hashlib
import os
import shutil
import socket
import subprocess
import time
from dataclasses import replace

import asyncssh
import numpy as np
import pytest

from drivers.radar.board_files import BoardFiles
from labcal import DeviceError
from sim_devices import Fault, SimulatedBench
from sim_devices.ti_files import write_capture
from tests.drivers.wires import HOST, Tap, serving
from tests.support import WAVEFORM, make_world

VALID_BYTES = 3 * 12 * 256 * 16


def record(folder):
    write_capture(
        folder, np.random.default_rng(0).normal(0, 99, (3, 1, 12, 16, 256)), WAVEFORM, tail_bytes=10**8
    )
    return {path.name: path.open("rb").read(VALID_BYTES) for path in folder.iterdir()}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def board(tmp_path):
    with SimulatedBench(make_world("empty")) as bench:
        files = BoardFiles(host=HOST, port=bench.port("ssh"), known_hosts=tmp_path / "known_hosts")
        yield bench, files, bench._board.local_path("/mnt/ssd/one")


@pytest.mark.parametrize("delete", [False, True])
def test_only_valid_bytes_are_copied_and_deleting_must_be_asked_for(board, tmp_path, delete):
    _, files, remote = board
    expected = record(remote)
    replace(files, delete_after_copy=delete).fetch("one", tmp_path / "copy")
    assert contents(tmp_path / "copy") == expected and remote.exists() != delete


def test_nothing_is_deleted_after_a_cut_or_corrupted_copy(board, tmp_path, mocker):
    bench, files, remote = board
    record(remote)
    bench._faults.pending.append(Fault("cut_transfer"))
    with pytest.raises(DeviceError, match="cut short"):
        replace(files, delete_after_copy=True).fetch("one", tmp_path / "copy")
    assert not list((tmp_path / "copy").glob("*data.bin"))
    mocker.patch("drivers.radar.board_files.hashlib", md5=lambda **_: hashlib.md5(b"a flipped bit"))
    with pytest.raises(DeviceError, match="nothing was deleted"):
        replace(files, delete_after_copy=True).fetch("one", tmp_path / "copy")
    assert len(list(remote.iterdir())) == 8


def test_a_changed_host_key_is_refused(board, tmp_path):
    _, files, remote = board
    record(remote)
    files.fetch("one", tmp_path / "copy")
    files.known_hosts.write_text(files.known_hosts.read_text().replace("ssh-rsa A", "ssh-rsa B"))
    with pytest.raises(DeviceError, match="host key"):
        files.fetch("one", tmp_path / "again")


def test_a_missing_capture_and_a_silent_server_are_device_errors(board, tmp_path):
    bench, files, _ = board
    with pytest.raises(DeviceError, match="ls -1"):
        files.fetch("absent", tmp_path)
    with serving(Tap(bench._device("zaber"))) as port, pytest.raises(DeviceError, match="no answer"):
        replace(files, port=port, timeout_s=0.3).fetch("one", tmp_path)


def can_isolate():
    return (
        shutil.which("unshare")
        and subprocess.run(["unshare", "--mount", "true"], capture_output=True).returncode == 0
    )


@pytest.mark.skipif(
    not shutil.which("dropbear") or not can_isolate(), reason="needs dropbear, and unshare as root"
)
def test_fetch_from_debians_dropbear(tmp_path):
    expected = record(tmp_path / "s s d" / "one")
    home = tmp_path / "home"
    (home / ".ssh").mkdir(parents=True, mode=0o700)
    key = asyncssh.generate_private_key("ssh-ed25519")
    key.write_private_key(tmp_path / "key")
    key.write_public_key(home / ".ssh" / "authorized_keys")
    (tmp_path / "passwd").write_text(f"{getpass.getuser()}:x:{os.getuid()}:{os.getgid()}::{home}:/bin/sh\n")
    subprocess.run(["dropbearkey", "-t", "rsa", "-f", tmp_path / "host_key"], check=True, capture_output=True)
    with socket.create_server((HOST, 0)) as probe:
        port = probe.getsockname()[1]
    # Dropbear reads keys from the account's home: a private view of /etc/passwd moves that to tmp_path.
    script = (
        'mount --bind "$0/passwd" /etc/passwd && exec dropbear -F -E -s -r "$0/host_key" -P "$0/pid" -p "$1"'
    )
    files = BoardFiles(
        host=HOST,
        port=port,
        user=getpass.getuser(),
        key_file=tmp_path / "key",
        known_hosts=tmp_path / "known_hosts",
        root=str(tmp_path / "s s d"),
        delete_after_copy=True,
    )
    with subprocess.Popen(["unshare", "--mount", "sh", "-c", script, tmp_path, f"{HOST}:{port}"]) as server:
        try:
            while not (tmp_path / "pid").exists() and server.poll() is None:
                time.sleep(0.02)
            assert files.storage_bytes(WAVEFORM, 1)[1] == pytest.approx(
                shutil.disk_usage(tmp_path).free, rel=0.1
            )
            replace(files, delete_after_copy=False, trims_padding=True).fetch("one", tmp_path / "first")
            assert contents(tmp_path / "s s d" / "one") == expected
            files.fetch("one", tmp_path / "copy")
        finally:
            server.terminate()
    assert contents(tmp_path / "copy") == expected and not (tmp_path / "s s d" / "one").exists()
    assert " ssh-rsa " in files.known_hosts.read_text()
