"""A single chip running TI's firmware: its serial console, and the samples that it sends over LVDS."""

import threading
import time
from collections.abc import Iterator

import numpy as np

from labcal.arrays import ComplexArray
from labcal.errors import InputError
from labcal.model.chirp import Chirp, Waveform
from sim_devices.servers.dca1000 import Dca1000
from sim_devices.servers.loopback import HangUp
from sim_devices.servers.sdk_images import IMAGES, OF_RADIO, TWICE, Settings
from sim_devices.world.layouts import LAYOUTS
from sim_devices.world.long_recording import LongRecording
from sim_devices.world.transmitter import Transmitter

_STOP_S, _BOOT_S, _MOST_LINE_BYTES = 0.5, 1.2, 255
_BANNER = "*" * 42 + "\n\rSimulated firmware\n\r" + "*" * 42 + "\n\r"
_HALTED = "Exception: ./mss/mss_main.c, line 2821."
_REFUSED = "Error -1"
_FIXED_AT_FIRST_START = "channelCfg", "adcCfg", "lowPower"


class SdkDemo:
    """`image` is what is flashed: at first, what that board's owners usually have."""

    def __init__(self, radar: Transmitter, card: Dca1000) -> None:
        self._stopped = threading.Event()
        self._radar, self._card = radar, card
        layout = radar.world.board.layout
        self.image = next((IMAGES[name] for name in IMAGES if LAYOUTS[name] is layout), IMAGES["xwr1843"])
        self.boot_s = _BOOT_S * radar.clock.realistic
        self._long: LongRecording | None = None
        self._sending: threading.Thread | None = None
        self.is_started = False
        card.reset_radar = self.reset
        self.reset()

    def reset(self) -> None:
        self._stop()
        self._settings: Settings = {}
        self._newly_given: set[str] = set()
        self._tx_of_chirp: dict[int, int] = {}
        self._opened_with: list[list[float]] | None = None
        self._waveform: Waveform | None = None
        # Stray bytes after a boot spoil the first line.
        self._is_halted, self._input, self._unsent = False, "\xfe\x00", _BANNER + self.image.prompt
        self._booted_s = time.monotonic() + self.boot_s

    def connect(self) -> None:
        if self._radar.faults.strikes("busy_port"):
            raise HangUp

    def receive(self, data: bytes) -> bytes:
        """A prompt follows its reply a moment later, and all that arrives before it is lost."""
        if self._is_halted or time.monotonic() < self._booted_s:
            return b""
        if self._unsent:
            output, self._unsent = self._unsent, ""
            return output.encode("latin-1")
        line, is_ended, _ = (self._input + data.decode("latin-1").replace("\r", "\n")).partition("\n")
        line = line[:_MOST_LINE_BYTES]
        self._input = "" if is_ended else line
        if not is_ended:
            return b""
        replies = self._execute(*line.split()) if line.split() else []
        self._unsent = "\r" + self.image.prompt
        return (line + "\n" + "\r".join(f"{text}\n" for text in replies)).encode("latin-1")

    def _execute(self, name: str, *words: str) -> list[str]:
        if name.startswith("%"):
            return ["Skipped"]
        if name == "version":
            return [
                f"Platform                : {self.image.platform}",
                "mmWave SDK Version      : {:02}.{:02}.00.04".format(*self.image.sdk),
                "Device Info             : simulated",
                "Done",
            ]
        if name == "sensorStop":
            return ["Done"] if self._stop() else ["Ignored: Sensor is already stopped", "Done"]
        if name == "sensorStart":
            return self._start(is_fresh=words != ("0",) or not self.image.l3_kib)
        if name == "flushCfg":
            self._settings = {key: kept for key, kept in self._settings.items() if key not in OF_RADIO}
            self._tx_of_chirp = {}
            return ["Done"]
        if name not in self.image.commands:
            return [f"'{name}' is not recognized as a CLI command"]
        try:
            self._store(name, words)
        except (ValueError, IndexError):
            return ["Error: Invalid usage of the CLI command", _REFUSED]
        return ["Done"]

    def _store(self, name: str, words: tuple[str, ...]) -> None:
        if name == "setProfileCfg":
            return
        if name == "profileCfg" and name in self._settings:
            raise ValueError("the profile exists until it is flushed")
        key = f"{name} {words[1]}" if name in TWICE else name
        self._settings[key] = values = [float(word) for word in words]
        if name in self.image.flagged:
            self._newly_given.add(key)
        if name == "chirpCfg":
            slots = range(int(values[0]), int(values[1]) + 1)
            self._tx_of_chirp |= dict.fromkeys(slots, int(values[7]).bit_length() - 1)

    def _objection(self, is_fresh: bool) -> str | None:
        """The demo takes its whole configuration, or none of it."""
        flagged = self.image.flagged
        is_whole = len(self._newly_given) == len(flagged) + len(flagged & TWICE)
        if self._waveform is None and not is_whole:
            return "Error: the first start needs a full configuration"
        if is_fresh and not is_whole:
            return "Error: give the full configuration again, or none and sensorStart 0"
        if not is_fresh and self._newly_given:
            return "Error: sensorStart 0 takes no new configuration"
        return None

    def _start(self, is_fresh: bool) -> list[str]:
        strikes, said = self._radar.faults.strikes, []
        if self.is_started:
            return ["Ignored: Sensor is already started", "Done"]
        if objection := self._objection(is_fresh):
            return [objection, _REFUSED]
        fixed = [self._settings.get(name, []) for name in _FIXED_AT_FIRST_START]
        if strikes("halted_firmware") or self._opened_with not in (None, fixed):
            self._is_halted = True
            return [_HALTED]
        try:
            waveform = self._decode() if is_fresh else self._waveform
            *_, is_swapped, is_separate, _ = self._settings[
                "adcbufCfg" if self.image.l3_kib else "testFmkCfg"
            ]
        except (InputError, KeyError, ValueError):
            return [_REFUSED]
        if waveform is None or not self.image.radio_takes(waveform) or strikes("refused_command"):
            return [_REFUSED]
        if self._opened_with is None:
            if not self._radar.rf_init():
                return ["Debug: Init Calibration Status = 0x6fe", _REFUSED]
            self._opened_with = fixed
            said = ["Debug: Init Calibration Status = 0x1ffe"]
        if self.image.halts_on(waveform, self._settings):
            self._is_halted = True
            return said
        self._waveform, self._newly_given = waveform, set()
        self._stream(waveform, is_interleaved=not is_separate, is_swapped=bool(is_swapped))
        return [*said, "Done"]

    def _stream(self, waveform: Waveform, is_interleaved: bool, is_swapped: bool) -> None:
        if waveform.n_frames:
            self._long, stamped = self._radar.send_frames(waveform, loses_frames=False)
        else:
            self._stopped.clear()
            self._long, stamped = None, self._radar.stream(waveform, self._stopped)
        self.is_started = True
        is_on = not self.image.l3_kib or self._settings.get("lvdsStreamCfg", [0] * 4)[2]
        is_heard = is_on and self._card.n_lanes == (4 if is_interleaved else 2)
        frames = self._on_lvds(stamped, waveform, is_interleaved, is_swapped) if is_heard else ()
        self._sending = threading.Thread(target=self._card.forward, args=(frames,), daemon=True)
        self._sending.start()

    def _decode(self) -> Waveform:
        """The firmware cuts the frequency and the slope down to whole codes."""
        _, start_ghz, idle_us, adc_start_us, ramp_us, _, _, slope, _, n_samples, rate_ksps, _, _, gain_db = (
            self._settings["profileCfg"]
        )
        first, last, n_loops, n_frames, period_ms, _, _ = self._settings["frameCfg"]
        code_hz = (3.6e9 if start_ghz > 70 else 2.7e9) / 2**26
        if adc_start_us + 1e3 * n_samples / max(rate_ksps, 1) > ramp_us:
            raise ValueError("the ramp ends before the last sample")
        codes = start_ghz * 1e9 // code_hz, slope * 1e12 // (9e8 * code_hz)
        if start_ghz < 70 and any(code % 2 for code in codes):
            raise ValueError("a 60 GHz chip takes even codes only")
        return Waveform(
            chirp=Chirp(
                start_frequency_hz=codes[0] * code_hz,
                slope_hz_per_s=codes[1] * 9e8 * code_hz,
                sample_rate_hz=rate_ksps * 1e3,
                n_samples=int(n_samples),
                adc_start_s=adc_start_us / 1e6,
            ),
            tx_order=tuple(self._tx_of_chirp[index] for index in range(int(first), int(last) + 1)),
            n_loops=int(n_loops),
            n_frames=int(n_frames),
            idle_s=idle_us / 1e6,
            ramp_end_s=ramp_us / 1e6,
            frame_period_s=period_ms / 1e3,
            rx_gain_db=int(gain_db) & 0x3F,
        )

    def _on_lvds(
        self,
        stamped: Iterator[tuple[int, ComplexArray]],
        waveform: Waveform,
        is_interleaved: bool,
        is_swapped: bool,
    ) -> Iterator[bytes]:
        """Four lanes carry each sample's four receivers together.

        Two carry one receiver's samples in pairs.
        """
        if self._long:
            self._long.await_move()
        for _, frame in stamped:
            if not self.is_started:
                return
            in_time = frame[:, list(waveform.tx_order)]
            parts = np.stack([in_time.imag, in_time.real] if is_swapped else [in_time.real, in_time.imag])
            words = (
                parts.transpose(1, 2, 4, 0, 3) if is_interleaved else parts.reshape(2, -1, 2).swapaxes(0, 1)
            )
            yield np.rint(words).clip(-32768, 32767).astype("<i2").tobytes()

    def _stop(self) -> bool:
        was_started, self.is_started = self.is_started, False
        if was_started:
            self._newly_given = set()
        self._stopped.set()
        if self._long:
            self._long.has_ended.set()
        if self._sending:
            self._sending.join(_STOP_S)
        return was_started
