"""What goes wrong on Windows, provoked on any system."""

import _thread
import asyncio
import ctypes
import errno
import json
import signal
import socket
import threading
import time
from collections import Counter
from contextlib import closing, contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest

import procedures
from drivers.radar.board_files import BoardFiles
from drivers.radar.dca1000.card import Card
from drivers.rail.custom import CustomRail
from drivers.wire import Deadline, TcpWire
from labcal import files
from procedures.cli import process
from procedures.live.station import Station
from sim_devices import SimulatedBench
from sim_devices.servers.ssh import SshServer
from tests.procedures.benches import N_CAPTURES, served
from tests.procedures.test_pass import a_pass
from tests.support import make_world

HOST = "127.0.0.1"
# A wait that Ctrl-C does not end lasts this long.
LONG_S = 20


@pytest.fixture(autouse=True)
def hear_ctrl_c():
    """A background job ignores it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def ctrl_c():
    """As on Windows, it wakes no wait: the main thread sees it only when it next runs."""
    threading.Timer(0.2, _thread.interrupt_main).start()


@contextmanager
def ended_by_ctrl_c():
    deadline = Deadline(LONG_S)
    with pytest.raises(KeyboardInterrupt):
        yield deadline
    assert not deadline.passed


class SlowRail:
    def __init__(self, interrupt):
        self.interrupt, self.stopped, self.has_arrived = interrupt, threading.Event(), False

    def move_to(self, _):
        self.interrupt()
        self.has_arrived = not self.stopped.wait(LONG_S)

    def read_position(self):
        return 0.0

    def stop(self):
        self.stopped.set()


def assert_stopped_on_the_way(interrupt):
    own = SlowRail(interrupt)
    rail = CustomRail(lambda: own, {})
    rail.connect()
    with pytest.raises(KeyboardInterrupt):
        rail.move_to(1.0)
    assert own.stopped.is_set() and not own.has_arrived


def test_ctrl_c_stops_a_users_rail_in_mid_move():
    assert_stopped_on_the_way(ctrl_c)


def test_closing_the_console_brakes_before_windows_ends_the_process(mocker):
    windll = mocker.patch.object(ctypes, "windll", create=True)
    mocker.patch.object(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE, create=True)
    mocker.patch.object(process, "sys", SimpleNamespace(platform="win32", stdout=None, stderr=None))
    mocker.patch.object(process, "_watch_console", process._watch_console.__wrapped__)
    mocker.patch.object(process, "_CLOSING_S", 2)
    mocker.patch("procedures.cli.process.logging")
    mocker.patch("signal.signal")
    process._prepare_process()
    handler, is_added = windll.kernel32.SetConsoleCtrlHandler.call_args.args
    assert is_added and not handler(0) and not handler(1)  # Ctrl-C and Ctrl-Break are left to Python.
    closing_window = threading.Thread(target=handler, args=(2,), daemon=True)
    assert_stopped_on_the_way(closing_window.start)
    assert closing_window.is_alive()  # Windows ends the process as soon as the handler returns.


def test_ctrl_c_ends_the_wait_for_a_silent_board():
    with socket.create_server((HOST, 0)) as listener:
        wire = TcpWire("the board", *listener.getsockname(), LONG_S, "")
        with closing(wire), ended_by_ctrl_c() as deadline:
            ctrl_c()
            wire.receive(deadline)


def test_ctrl_c_ends_the_wait_for_a_silent_card():
    card = Card.__new__(Card)
    with socket.socket(type=socket.SOCK_DGRAM) as card._socket, ended_by_ctrl_c() as deadline:
        card._socket.bind((HOST, 0))
        ctrl_c()
        card.listen(deadline)


def test_ctrl_c_ends_a_copy_that_hangs(tmp_path):
    with socket.create_server((HOST, 0)) as listener, ended_by_ctrl_c():
        port = listener.getsockname()[1]
        ctrl_c()
        BoardFiles(host=HOST, port=port, known_hosts=tmp_path / "hosts", timeout_s=LONG_S).fetch(
            "x", tmp_path
        )


def small_pass():
    return served(**a_pass(chirp={"samples": 64}))


def test_ctrl_c_ends_the_wait_for_the_copy_of_a_pass(tmp_path, mocker):
    fetch, is_back = Station.fetch, threading.Event()

    def slow(station, shot, folder, see=None):
        if not see:
            return fetch(station, shot, folder)
        is_back.wait(LONG_S)
        ctrl_c()
        for _ in range(LONG_S * 100):
            see(0, 1)
            time.sleep(0.01)
        return copies.append(folder)

    def move(station, target_m, speed_m_per_s=None):
        if not speed_m_per_s:
            is_back.set()

    copies = []
    mocker.patch.object(Station, "fetch", slow)
    mocker.patch("procedures.live.moving_pass._move", move)
    with small_pass() as (_, bench), pytest.raises(KeyboardInterrupt):
        procedures.sweep(bench, tmp_path)
    assert is_back.is_set() and not copies


def hold(mocker, is_held):
    """As a virus scanner does, to each rename and replace for which `is_held(source, target)`."""

    def refusing(operation):
        def refuse(source, target):
            if is_held(source, Path(target)):
                raise PermissionError(errno.EACCES, "Access is denied", str(source))
            return operation(source, target)

        return refuse

    mocker.patch.object(files, "_RETRY_S", 0)
    for name in ("rename", "replace"):
        mocker.patch.object(Path, name, refusing(getattr(Path, name)))


def test_every_replace_and_rename_of_a_sweep_may_fail_twice(tmp_path, mocker):
    tries = Counter()

    def twice(source, target):
        tries[source] += 1
        return tmp_path in target.parents and tries[source] <= 2

    hold(mocker, twice)
    faults = {"faults": [{"kind": "clipping", "after_captures": 2}]}
    with served(simulator=faults, calibration={"method": "none"}) as (_, bench):
        procedures.sweep(bench, tmp_path / "run")
        procedures.capture(bench, tmp_path / "capture")
    assert len(list(tmp_path.glob("run/stop_*"))) == N_CAPTURES and list(tmp_path.glob("run/rejected/*"))
    assert (tmp_path / "run/positions.csv").exists() and not (tmp_path / "run/positions.newer.csv").exists()
    assert list(tmp_path.glob("capture/*.bin")) and not list(tmp_path.glob("*/.*.*"))


def test_a_pass_is_kept_while_its_folder_and_the_record_stay_held(tmp_path, mocker):
    mocker.patch.object(files, "_LONGEST_HOLD_S", 0)
    with small_pass() as (simulator, bench):
        held = {"run.json", "pass_000"}
        hold(mocker, lambda _, target: target.name in held and simulator.world.n_captures == 2)
        with pytest.raises(PermissionError):
            procedures.sweep(bench, tmp_path)
        held.clear()
        procedures.sweep(bench, tmp_path, resume=True)
        assert simulator.world.n_captures == 3  # Two trials, and one pass.
    assert [path.name for path in tmp_path.iterdir() if path.is_dir()] == ["pass_000"]
    assert json.loads((tmp_path / "run.json").read_text())["status"] == "complete"
    assert len(procedures.load_recording(tmp_path).sweep.positions_m) > 100


def test_wildcards_that_the_shell_left_are_expanded(tmp_path, cli, mocker):
    replay_each = mocker.patch("procedures.replay_each", return_value=[])
    folder = tmp_path / "day [1]"
    for name in ("run2", "run1", "other"):
        (folder / name).mkdir(parents=True)
    assert cli("calibrate", folder / "run*", folder / "none*", "--each", "--out", tmp_path).status == 0
    assert replay_each.call_args.args[0] == [folder / "run1", folder / "run2", folder / "none*"]


def test_the_simulator_leaves_no_task_waiting():
    with SimulatedBench(make_world("empty")) as bench:
        server = SshServer(bench._board)
        # On Windows the listener itself is such a task.
        accepting = asyncio.run_coroutine_threadsafe(asyncio.sleep(LONG_S), server._loop)
        server.close()
    assert accepting.cancelled()
