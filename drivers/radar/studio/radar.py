"""The calls of TI's cascade scripts, for Studio 2.1 and 3.x."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator

from drivers.formats.typed_yaml import one_of
from drivers.radar import Radar, SeeCopy
from drivers.radar.board_files import BoardFiles, check_capture_name
from drivers.radar.chip import (
    DEVICES,
    MASTER,
    SLAVES,
    START_ORDER,
    check_rf_init,
    frames_to_send,
    held_by_chip,
    preallocated_files,
    tx_mask,
)
from drivers.radar.settings import CascadeSettings
from drivers.radar.studio.link import StudioLink
from drivers.settings import SIMULATOR, Site
from drivers.wire import Deadline, TcpWire
from labcal import DeviceError, InputError, Waveform

_ADVICE = (
    "Studio must be running, with MATLAB Runtime 8.5.1 (32 bit) installed. If it is, enter "
    "RSTD.NetClose() and then RSTD.NetStart() in its Lua shell."
)
_ALL, _ALL_SLAVES = sum(DEVICES), sum(SLAVES)
_NOTHING_TO_STOP = (-1,)
_AT_FRAME_END, _WAITING_FOR_TRIGGER = 0, 4


class StudioRadar:
    """`firmware` is a path on the Studio PC, and `files.host` the board's address from both PCs."""

    def __init__(
        self,
        host: str,
        *,
        version: Literal["2.1", "3"],
        firmware: str,
        files: BoardFiles,
        port: int = 2777,
        timeout_s: float = 60.0,
        wait_scale: float = 1.0,
    ) -> None:
        self._address = (host, port)
        self._version = version
        self._firmware = firmware
        self._files = files
        self._timeout_s, self._wait_scale = timeout_s, wait_scale
        self._open_link: StudioLink | None = None
        self._waveform: Waveform | None = None
        self._n_frames_set: int | None = None
        self._board_connected = self._recording = self._has_failed_to_stop = False

    def _connect(self) -> StudioLink:
        return StudioLink(TcpWire("mmWave Studio", *self._address, self._timeout_s, _ADVICE), self._timeout_s)

    @property
    def _link(self) -> StudioLink:
        if self._open_link is None:
            raise DeviceError("Studio is not connected. Call configure() first.")
        return self._open_link

    def _zeros(self, in_2: int, in_3: int) -> tuple[int, ...]:
        """Four calls differ between the versions, each by some zeros."""
        return (0,) * (in_2 if self._version == "2.1" else in_3)

    def configure(self, waveform: Waveform) -> Waveform:
        held = held_by_chip(waveform)
        self.close()
        self._open_link = self._connect()
        call = self._link.call
        call("ConnectTDA", self._files.host, 5001, _ALL)
        self._board_connected = True
        call("selectCascadeMode", 1)
        call("SOPControl_mult", MASTER, 4)
        call("PowerOn_mult", MASTER, 0, 1000, 0, 0)
        self._power_up(MASTER, role=1)
        for device in SLAVES:
            call("SOPControl_mult", device, 4)
            call("AddDevice", device)
        self._power_up(_ALL_SLAVES, role=2)
        call("RfLdoBypassConfig_mult", _ALL, 3)
        call("LPModConfig_mult", _ALL, 0, 0)
        call("SetMiscConfig_mult", _ALL, 1, *self._zeros(0, 3))
        call("RfInitCalibConfig_mult", _ALL, *(1,) * 7, 65_537)
        passed, *_ = [*call("RfInit_mult", _ALL), None]
        if passed is not None:
            check_rf_init(_mask(passed), 0x1FF0, "the cascade")
        call("DataPathConfig_mult", _ALL, 0, 1, 0)
        call("LvdsClkConfig_mult", _ALL, 1, 1)
        call("CSI2LaneConfig_mult", _ALL, 1, 0, 2, 0, 4, 0, 5, 0, 3, 0, *self._zeros(0, 1))
        self._set_waveform(held)
        self._files = replace(self._files, trims_padding=bool(preallocated_files(held)))
        self._waveform = held
        return held

    def _power_up(self, devices: int, role: int) -> None:
        self._link.call("DownloadBssFwOvSPI_mult", devices, self._firmware)
        self._link.call("RfEnable_mult", devices)
        self._link.call("ChanNAdcConfig_mult", devices, *(1,) * 7, 2, 1, 0, role)

    def _set_waveform(self, waveform: Waveform) -> None:
        call, chirp = self._link.call, waveform.chirp
        times_us = (time_s * 1e6 for time_s in (waveform.idle_s, chirp.adc_start_s, waveform.ramp_end_s))
        ramp = chirp.start_frequency_hz / 1e9, *times_us, *(0,) * 6, chirp.slope_hz_per_s / 1e12, 0
        call(
            "ProfileConfig_mult",
            _ALL,
            0,
            *ramp,
            chirp.n_samples,
            chirp.sample_rate_hz / 1e3,
            0,
            0,
            waveform.rx_gain_db,
        )
        for device in DEVICES:
            for slot, tx in enumerate(waveform.tx_order):
                enabled = (tx_mask(tx, device) >> bit & 1 for bit in range(3))
                call("ChirpConfig_mult", device, slot, slot, *(0,) * 5, *enabled)
        self._set_frames(waveform)

    def _set_frames(self, waveform: Waveform) -> None:
        self._n_frames_set = None
        frame = (
            0,
            len(waveform.tx_order) - 1,
            frames_to_send(waveform),
            waveform.n_loops,
            waveform.frame_period_s * 1e3,
            0,
        )
        for devices, trigger in ((MASTER, 1), (_ALL_SLAVES, 2)):
            self._link.call("FrameConfig_mult", devices, *frame, *self._zeros(1, 0), trigger)
        self._n_frames_set = waveform.n_frames

    @property
    def _held(self) -> Waveform:
        if self._waveform is None:
            raise DeviceError("Studio is not connected, or the bring-up did not finish. Call configure().")
        return self._waveform

    def record(self, name: str) -> None:
        self.record_while(name, self._held.n_frames, lambda: None)

    def record_while(self, name: str, n_frames: int, action: Callable[[], object]) -> None:
        call, waveform = self._link.call, replace(self._held, n_frames=n_frames)
        if not waveform.n_frames:
            raise InputError("record() needs a finite number of frames. Set n_frames to 1 or more.")
        if n_frames != self._n_frames_set:
            self._set_frames(waveform)
        self._recording, self._has_failed_to_stop = True, False
        try:
            call(
                "TDACaptureCard_StartRecord_mult",
                MASTER,
                preallocated_files(waveform),
                0,
                check_capture_name(name),
                0,
            )
            time.sleep(self._wait_scale)
            for device in START_ORDER:
                call("StartFrame_mult", device)
            ending = Deadline(frames_to_send(waveform) * waveform.frame_period_s + 2 * self._wait_scale)
            action()
            time.sleep(ending.remaining_s)
            # Studio ends the recording itself once every chip has ended. If it has not, one is still waiting.
            if self._link.status_of("TDACaptureCard_StopRecord_mult", MASTER, harmless=_NOTHING_TO_STOP) == 0:
                self._stop_chips()
            self._recording = False
        finally:
            self.stop()

    def stop(self) -> bool:
        if self._recording and self._open_link:
            self._recording, self._has_failed_to_stop = False, True
            with suppress(DeviceError):
                self._link.wire.close()  # A fresh link, in case the old one is out of step.
                self._open_link = self._connect()
                self._stop_chips()
                self._link.call("TDACaptureCard_StopRecord_mult", MASTER, harmless=_NOTHING_TO_STOP)
                self._has_failed_to_stop = False
        return not self._has_failed_to_stop

    def _stop_chips(self) -> None:
        """A slave that is waiting for its trigger ignores a plain stop. Studio 2.1 has no other."""
        has_modes = self._version != "2.1"
        mode = [_AT_FRAME_END] if has_modes else []
        for device in START_ORDER:
            self._link.call("StopFrame_mult", device, *mode, harmless=_NOTHING_TO_STOP)
        for device in SLAVES if has_modes else ():
            self._link.call("StopFrame_mult", device, _WAITING_FOR_TRIGGER, harmless=_NOTHING_TO_STOP)

    def fetch(self, name: str, folder: Path) -> None:
        self.fetch_watched(name, folder, lambda *_: None)

    def fetch_watched(self, name: str, folder: Path, see: SeeCopy) -> None:
        self._files.fetch(name, folder, see)

    def trace_room(self) -> tuple[int, str]:
        return self._files.trace_room()

    def storage_bytes(self, n_captures: int) -> tuple[int, int]:
        return self._files.storage_bytes(self._held, n_captures)

    def temperatures_c(self) -> tuple[float, ...]:
        """Empty where the call is not as in Studio 2.1; its form in 3.x is unconfirmed."""
        with suppress(DeviceError, TypeError):
            return tuple(sum(self._link.call("RFTemperatureGet_mult", device)[1:8]) / 7 for device in DEVICES)
        return ()

    def identity(self) -> dict[str, str]:
        return {"link": f"mmWave Studio {self._version}", "firmware": self._firmware}

    def close(self) -> None:
        if self._open_link is None:
            return
        try:
            self.stop()
            for function in ("PowerOff", "DisconnectTDA") if self._board_connected else ():
                with suppress(DeviceError):
                    self._link.call(function)
        finally:
            self._link.wire.close()
            self._open_link = self._waveform = None
            self._board_connected = False


def _mask(returned: object) -> int:
    """Studio gives it as text, such as "0x1FFE"."""
    try:
        return int(returned) if isinstance(returned, float) else int(str(returned), 0)
    except (ValueError, OverflowError):
        raise DeviceError(
            f"Studio gave {returned!r:.40} as the RF init's result. Check studio_version."
        ) from None


def _known_version(text: str) -> str:
    return "3" if text.startswith("3") else one_of(text[:3], ["2.1", "3"])


class StudioSettings(CascadeSettings):
    board_host: str | None = None
    studio_version: Annotated[str, AfterValidator(_known_version)] = "3"

    def require_complete(self) -> None:
        super().require_complete()
        if self.host != SIMULATOR and not self.board_host:
            raise ValueError("add board_host: the capture board's address, as host is that of the Studio PC.")

    def open(self, site: Site) -> Radar:
        return StudioRadar(
            self.host,
            version="2.1" if self.studio_version == "2.1" else "3",
            firmware=self.firmware or "",
            **self.link_options(self.board_host or "", site),
        )

    def on_tcp(self, host: str, port_of: Callable[[str], int]) -> dict[str, Any]:
        port = port_of(f"studio-{self.studio_version}")
        return {"host": host, "port": port, "board_host": host} | self.ssh_on_tcp(port_of)
