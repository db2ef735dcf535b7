"""Bring-up and recording of the four-chip cascade, with no mmWave Studio."""

import struct
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from drivers.radar import Radar, SeeCopy
from drivers.radar.board_files import BOARD_ROOT, BoardFiles, check_capture_name
from drivers.radar.chip import (
    DEVICES,
    MASTER,
    SLAVES,
    START_ORDER,
    check_rf_init,
    chip_name,
    frames_to_send,
    held_by_chip,
    preallocated_files,
)
from drivers.radar.settings import CascadeSettings
from drivers.radar.tda2 import commands
from drivers.radar.tda2.chip_state import restore_state, save_state
from drivers.radar.tda2.commands import Event
from drivers.radar.tda2.link import ALREADY_STOPPED, BoardLink, Refused, first_silicon
from drivers.radar.tda2.packets import Op
from drivers.settings import Site
from drivers.wire import Deadline, TcpWire
from labcal import DeviceError, InputError, Waveform

_ES1_VERSION = "2.2.0.3"
_ADVICE = (
    "Check the address and the cable. The board serves one client and holds on to a dead connection, "
    "so close mmWave Studio, or power-cycle the board. A full root partition does this too, which "
    "`labcal check` tests."
)


class Tda2Radar:
    """`wait_scale` multiplies the pauses that TI's tools make; which of them a board needs is unknown.

    `chip_state` names a file: the RF init's result is saved to it, or restored from it if it exists.
    """

    def __init__(
        self,
        host: str,
        *,
        firmware: bytes,
        files: BoardFiles,
        port: int = 5001,
        chip_state: Path | None = None,
        timeout_s: float = 10.0,
        wait_scale: float = 1.0,
    ) -> None:
        self._address = (host, port)
        self._firmware = firmware
        self._files = files
        self._chip_state = chip_state
        self._timeout_s, self._wait_scale = timeout_s, wait_scale
        self._open_link: BoardLink | None = None
        self._waveform: Waveform | None = None
        self._identity: dict[str, str] = {}
        self._die_ids: dict[int, str] = {}
        self._framing: list[int] = []
        self._n_frames_set: int | None = None
        self._armed = self._has_failed_to_stop = False
        self._closing_files = Deadline(0)

    @property
    def _link(self) -> BoardLink:
        if self._open_link is None:
            raise DeviceError("The radar is not connected. Call configure() first.")
        return self._open_link

    def _pause(self, seconds: float) -> None:
        time.sleep(seconds * self._wait_scale)

    def configure(self, waveform: Waveform) -> Waveform:
        held = held_by_chip(waveform)
        self.close()
        self._connect()
        self._has_failed_to_stop = False
        for group in ((MASTER,), SLAVES):  # The slaves take their clock from the master.
            for device in group:
                self._link.set_boot_mode(device)
                self._pause(1)
                self._link.reset(device)
            for device in group:
                self._power_up(device)
        self._initialise_rf()
        for device in DEVICES:
            self._send(device, *commands.DATA_PATH, commands.profile(held), *commands.chirps(held, device))
        self._n_frames_set = None
        self._set_frames(held)
        self._pause(2)
        self._files = replace(self._files, trims_padding=bool(preallocated_files(held)))
        self._waveform = held
        return held

    def _send(self, device: int, *sequence: commands.Command) -> None:
        for command in sequence:
            self._link.command(device, command)

    def _connect(self) -> None:
        self._open_link = BoardLink(
            TcpWire("the capture board", *self._address, self._timeout_s, _ADVICE), self._timeout_s
        )
        self._link.request(Op.PING)
        self._link.request(Op.TRACE_START, data=f"Trace_TDA_[{int(time.time())}].txt".encode())
        self._identity = {
            "board_software": self._link.request(Op.VERSION_GET).split(b"\0")[0].decode("latin-1")
        }
        self._link.request(Op.DEVICE_MAP, data=struct.pack("<4BI", 1, 1, 1, 1, len(DEVICES)))
        self._pause(0.05)
        self._link.request(Op.CONNECT, MASTER)

    def _power_up(self, device: int) -> None:
        self._send(
            device, *commands.firmware_chunks(self._firmware), commands.EVENT_CRC, commands.RF_POWER_UP
        )
        self._link.await_event(device, Event.RADAR_CORE_UP)
        cores = commands.CONTROL_CORE_VERSION, commands.RADAR_CORE_VERSION
        control, radar = (".".join(map(str, self._link.command(device, core)[3:7])) for core in cores)
        if control == _ES1_VERSION:
            raise first_silicon(device, f"has MSS version {control}")
        self._die_ids[device] = self._link.command(device, commands.DIE_ID).hex()
        self._identity[chip_name(device)] = f"die {self._die_ids[device][:32]}, MSS {control}, BSS {radar}"
        self._send(device, commands.channel(device), commands.ADC_OUT)

    def _initialise_rf(self) -> None:
        saved = self._chip_state if self._chip_state and self._chip_state.exists() else None
        mask = 0 if saved else commands.ALL_CALIBRATIONS
        for device in DEVICES:
            self._send(device, *commands.RF_SETUP)
            if saved:
                restore_state(self._link, device, self._die_ids[device], saved)
            self._send(device, commands.calibration_mask(mask), commands.RF_INIT)
            passed = int.from_bytes(self._link.await_event(device, Event.RF_INIT_DONE)[:4], "little")
            check_rf_init(passed, mask | commands.OSCILLATOR_STATUS, chip_name(device))
        if self._chip_state and not saved:
            save_state(self._link, self._die_ids, self._chip_state)

    def record(self, name: str) -> None:
        self.record_while(name, self._held.n_frames, lambda: None)

    def record_while(self, name: str, n_frames: int, action: Callable[[], object]) -> None:
        waveform = replace(self._held, n_frames=n_frames)
        if not n_frames:
            raise InputError("record() needs a finite number of frames. Set n_frames to 1 or more.")
        try:
            self._set_frames(waveform)
            self._start(name, waveform)
            action()
            for device in DEVICES:
                self._link.await_event(
                    device, Event.FRAMES_ENDED, frames_to_send(waveform) * waveform.frame_period_s
                )
                self._framing.remove(device)
            self._stop_recording()
        finally:
            self.stop()

    @property
    def _held(self) -> Waveform:
        if self._waveform is None:
            raise DeviceError("The radar is not connected, or its bring-up did not finish. Call configure().")
        return self._waveform

    def _set_frames(self, waveform: Waveform) -> None:
        if waveform.n_frames != self._n_frames_set:
            self._n_frames_set = None
            for device in DEVICES:
                self._send(
                    device, *commands.frame(replace(waveform, n_frames=frames_to_send(waveform)), device)
                )
            self._n_frames_set = waveform.n_frames

    def _start(self, name: str, waveform: Waveform) -> None:
        link = self._link
        directory = f"{BOARD_ROOT}/{check_capture_name(name)}".encode()
        shape = struct.pack("<II", 8 * waveform.chirp.n_samples, len(waveform.tx_order) * waveform.n_loops)
        time.sleep(self._closing_files.remaining_s)
        for device in DEVICES:
            link.request(Op.FRAME_SHAPE, device, shape)
        link.request(Op.FRAME_PERIOD, data=struct.pack("<I", max(round(waveform.frame_period_s * 1e3), 1)))
        link.request(Op.DIRECTORY, data=directory)
        link.request(Op.PREALLOCATE, data=struct.pack("<I", preallocated_files(waveform)))
        link.request(Op.PACKING, data=bytes(4))
        link.request(Op.FRAME_LIMIT, data=bytes(4))
        self._armed, self._has_failed_to_stop = True, False
        link.request(Op.CREATE_APPLICATION, patience=3)
        link.request(Op.START_RECORD)
        self._pause(1)
        for device in START_ORDER:
            link.forget_events(device)
            self._framing.append(device)
            link.command(device, commands.trigger(commands.START))
            link.await_event(device, Event.FRAMES_READY)

    def _stop_recording(self) -> None:
        self._armed = False
        self._link.request(Op.STOP_RECORD, patience=2)
        # The board gets a second to close its files. The rail may move meanwhile, so that is not waited for.
        self._closing_files = Deadline(self._wait_scale)

    def stop(self) -> bool:
        framing, self._framing = self._framing, []
        # With no master at work, a slave is still waiting for its trigger, and ignores a plain stop.
        actions = [commands.STOP_WAITING_FOR_TRIGGER]
        if MASTER in framing:
            actions.insert(0, commands.STOP)
        for device in framing:
            if not any(self._end_frames(device, action) for action in actions):
                self._has_failed_to_stop = True
        if self._armed:
            try:
                self._stop_recording()
            except DeviceError:
                self._has_failed_to_stop = True
        return not self._has_failed_to_stop

    def _end_frames(self, device: int, action: int) -> bool:
        try:
            self._link.command(device, commands.trigger(action))
            self._link.await_event(device, Event.FRAMES_ENDED)
        except Refused as refusal:
            return refusal.code == ALREADY_STOPPED
        except DeviceError:
            return False
        return True

    def fetch(self, name: str, folder: Path) -> None:
        self.fetch_watched(name, folder, lambda *_: None)

    def fetch_watched(self, name: str, folder: Path, see: SeeCopy) -> None:
        time.sleep(self._closing_files.remaining_s)
        self._files.fetch(name, folder, see)

    def trace_room(self) -> tuple[int, str]:
        return self._files.trace_room()

    def storage_bytes(self, n_captures: int) -> tuple[int, int]:
        return self._files.storage_bytes(self._held, n_captures)

    def temperatures_c(self) -> tuple[float, ...]:
        """The mean of each chip's seven RX and TX sensors."""
        replies = [self._link.command(device, commands.TEMPERATURE) for device in DEVICES]
        if any(len(reply) < 18 for reply in replies):
            return ()
        return tuple(sum(struct.unpack_from("<4x7h", reply)) / 7 for reply in replies)

    def identity(self) -> dict[str, str]:
        return dict(self._identity)

    def close(self) -> None:
        if self._open_link is None:
            return
        try:
            self.stop()
            with suppress(DeviceError):
                self._link.request(Op.DISCONNECT, MASTER, patience=0.3)
                self._link.request(Op.TRACE_STOP, patience=0.3)
        finally:
            self._link.wire.close()
            self._open_link = self._waveform = None


class Tda2Settings(CascadeSettings):
    chip_state: str | None = None

    def open(self, site: Site) -> Radar:
        return Tda2Radar(
            self.host,
            firmware=commands.read_firmware(site.path(self.firmware or "")),
            chip_state=site.path(self.chip_state) if self.chip_state else None,
            **self.link_options(self.host, site),
        )

    def on_tcp(self, host: str, port_of: Callable[[str], int]) -> dict[str, Any]:
        return super().on_tcp(host, port_of) | self.ssh_on_tcp(port_of)
