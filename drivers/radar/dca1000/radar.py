"""Bring-up and recording of a single-chip board through a DCA1000, with no mmWave Studio."""

import shutil
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

from drivers.radar import Radar
from drivers.radar.board_files import check_capture_name
from drivers.radar.dca1000 import script
from drivers.radar.dca1000.card import FAULTS, FINISHED, Card, Code, bound
from drivers.radar.dca1000.console import Console, Refused
from drivers.radar.dca1000.receiver import Receiver, Recording
from drivers.radar.settings import RadarSettings
from drivers.settings import SIMULATOR, Address, Port, Site, given
from drivers.wire import Deadline
from labcal import DeviceError, InputError, Waveform
from labcal.errors import UnsupportedDevice
from labcal.files import read_text

SAMPLES_FILE, CONFIG_FILE = "adc_data.bin", "adc_data.cfg"
_COMMAND_PORT, _DATA_PORT = 4096, 4098
# The card holds back its last, short packet for 2 s. Its status may overtake that packet by a little.
_LATE_PACKET_S, _AFTER_FINISH_S, _POLL_S = 3.0, 0.3, 0.05


class Dca1000Radar:
    """`host` is the card's address, and `pc_address` this PC's on that cable.

    `cfg` is a user's own commands.
    """

    def __init__(
        self,
        host: str,
        *,
        pc_address: str,
        console: str,
        board: str,
        cfg: str | None = None,
        port: int = _COMMAND_PORT,
        reply_port: int = _COMMAND_PORT,
        data_port: int = _DATA_PORT,
        timeout_s: float = 5.0,
        wait_scale: float = 1.0,
    ) -> None:
        self._card_address = (host, port)
        self._reply_address = (pc_address, reply_port)
        self._data_address = (pc_address, data_port)
        self._console_port, self._chip, self._cfg = console, script.CHIPS[board], cfg
        self._timeout_s, self._wait_scale = timeout_s, wait_scale
        self._links: tuple[Card, Console] | None = None
        self._waveform: Waveform | None = None
        self._lines: list[str] = []
        self._identity: dict[str, str] = {}
        self._n_frames_started: int | None = None
        self._is_running = self._has_failed_to_stop = False
        self._storage = tempfile.TemporaryDirectory(prefix="labcal-dca-")

    def configure(self, waveform: Waveform) -> Waveform:
        held = script.on_grid(waveform, self._chip)
        if broken := script.limits_broken(held, self._chip):
            raise InputError(f"This board cannot send that chirp: {'; '.join(broken)}.")
        lines = (
            script.own_script(self._cfg, self._chip)[0]
            if self._cfg
            else script.write_script(held, self._chip)
        )
        self.close()
        with ExitStack() as on_failure:
            card = on_failure.enter_context(
                closing(Card(self._card_address, self._reply_address, self._timeout_s))
            )
            bound(*self._data_address).close()
            card.request(Code.ALIVE)
            card.request(Code.RESET_RADAR)  # Before the FPGA's reset: the other order gives wrong samples.
            card.request(Code.RESET_FPGA)
            time.sleep(self._wait_scale)
            self._links = card, Console(self._console_port, self._timeout_s)
            on_failure.pop_all()
        self._identity, console = {"card": f"DCA1000, FPGA {card.version()}"}, self._links[1]
        self._has_failed_to_stop = False
        console.wake()
        with suppress(Refused):
            self._identity["firmware"] = "; ".join(
                " ".join(line.split()) for line in console.command("version")
            )
        for line in script.with_frames(lines, held.n_frames):
            try:
                console.command(line)
            except Refused as refusal:
                raise UnsupportedDevice(str(refusal)) from None  # It would only be refused again.
        self._lines, self._waveform, self._n_frames_started = lines, held, None
        return held

    def record(self, name: str) -> None:
        self.record_while(name, self._ready()[2].n_frames, lambda: None)

    def _ready(self) -> tuple[Card, Console, Waveform]:
        if not (self._links and self._waveform):
            raise DeviceError("The radar is not connected, or its bring-up did not finish. Call configure().")
        return *self._links, self._waveform

    def record_while(self, name: str, n_frames: int, action: Callable[[], object]) -> None:
        card, _, waveform = self._ready()
        if not n_frames:
            raise InputError("record() needs a finite number of frames. Set n_frames to 1 or more.")
        folder = Path(self._storage.name) / check_capture_name(name)
        lines = script.with_frames(self._lines, n_frames)
        folder.mkdir()
        (folder / CONFIG_FILE).write_text(script.as_recorded(lines, waveform), encoding="ascii")
        card.prepare(self._chip.n_lanes)
        with ExitStack() as stack:
            # A fresh socket holds nothing of an earlier capture.
            link = stack.enter_context(bound(*self._data_address))
            recording = stack.enter_context(
                closing(Recording(folder / SAMPLES_FILE, n_frames, script.frame_bytes(waveform)))
            )
            receiver = Receiver(link, card.sender, recording)
            stack.callback(receiver.stop)
            stack.callback(self.stop)
            self._start(lines, n_frames)
            deadline = Deadline(n_frames * waveform.frame_period_s + _LATE_PACKET_S + self._timeout_s)
            action()
            self._await_data(receiver, Deadline(max(deadline.remaining_s, self._timeout_s)))
        if not recording.n_bytes:
            raise DeviceError(
                "The DCA1000 sent no samples. Check that the firewall lets UDP in, and the 60-pin cable; "
                "or power-cycle both boards."
            )

    def _start(self, lines: list[str], n_frames: int) -> None:
        """Only the first start after a reset runs the RF init."""
        card, console, _ = self._ready()
        is_as_before = n_frames == self._n_frames_started
        if not is_as_before:
            console.command(next(line for line in reversed(lines) if line.startswith("frameCfg")))
        self._is_running, self._has_failed_to_stop = True, False
        card.request(Code.START)
        console.command("sensorStart 0" if is_as_before else "sensorStart")
        self._n_frames_started = n_frames

    def _await_data(self, receiver: Receiver, deadline: Deadline) -> None:
        card = self._ready()[0]
        while not (receiver.is_done(_POLL_S) or deadline.passed):
            card.listen(Deadline(0))
            if fault := next((text for bit, text in FAULTS.items() if card.status & bit), None):
                raise DeviceError(f"The DCA1000 reports that {fault}.")
            if card.status & FINISHED and deadline.remaining_s > _AFTER_FINISH_S:
                deadline = Deadline(_AFTER_FINISH_S)

    def fetch(self, name: str, folder: Path) -> None:
        taken = Path(self._storage.name) / check_capture_name(name)
        if not taken.is_dir():
            raise DeviceError(f"There is no capture {name}. Record it first.")
        folder.mkdir(parents=True, exist_ok=True)
        for file in list(taken.iterdir()):
            shutil.move(file, folder / file.name)

    def temperatures_c(self) -> tuple[float, ...]:
        return ()

    def identity(self) -> dict[str, str]:
        return dict(self._identity)

    def stop(self) -> bool:
        if self._is_running and self._links:
            (card, console), self._is_running, self._has_failed_to_stop = self._links, False, True
            with suppress(DeviceError):
                try:
                    console.command("sensorStop")
                except DeviceError:  # A firmware that has halted, or is too busy, is stopped by a reset.
                    self._waveform = None
                    card.request(Code.RESET_RADAR)
                self._has_failed_to_stop = False
                card.request(Code.STOP)
        return not self._has_failed_to_stop

    def close(self) -> None:
        try:
            self.stop()
        finally:
            for link in self._links or ():
                link.close()
            self._links = self._waveform = None


class Dca1000Settings(RadarSettings):
    pc_address: Address | None = None
    console: Address | None = None
    cfg: str | None = None
    reply_port: Port | None = None
    data_port: Port | None = None

    boards: ClassVar[tuple[str, ...]] = tuple(script.CHIPS)

    def require_complete(self) -> None:
        if self.host != SIMULATOR and {self.pc_address, self.console} & {None, "", SIMULATOR}:
            raise ValueError(
                "add pc_address (this PC's address on the card's cable) and console (the radar's serial "
                "port)."
            )

    def waveform(self, wanted: Waveform, site: Site) -> Waveform:
        chip = script.CHIPS[site.board]
        if self.cfg:
            try:
                own = script.own_script(read_text(site.path(self.cfg)), chip)[1].waveform
            except (InputError, KeyError, ValueError) as error:
                raise InputError(
                    f"radar.cfg, {self.cfg}, is not usable: {error}. Mend it, or leave the key out."
                ) from None
            wanted = replace(own, n_frames=wanted.n_frames)
        return script.on_grid(wanted, chip)

    def limits_broken(self, waveform: Waveform, site: Site) -> list[str]:
        return script.limits_broken(waveform, script.CHIPS[site.board])

    def open(self, site: Site) -> Radar:
        ports = given(port=self.port, reply_port=self.reply_port, data_port=self.data_port)
        return Dca1000Radar(
            self.host,
            pc_address=self.pc_address or "",
            console=self.console or "",
            board=site.board,
            cfg=read_text(site.path(self.cfg)) if self.cfg else None,
            **ports,
            **given(timeout_s=self.timeout_s, wait_scale=self.wait_scale),
        )

    def on_tcp(self, host: str, port_of: Callable[[str], int]) -> dict[str, Any]:
        ports = {key: port_of(f"dca1000-{key}") for key in ("port", "reply_port", "data_port")}
        return {"host": host, "pc_address": host, "console": f"socket://{host}:{port_of('console')}", **ports}
