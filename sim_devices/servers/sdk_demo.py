"""A single chip running the SDK's demo: its serial console, and the samples that it sends over LVDS."""

import threading
from collections.abc import Iterator

import numpy as np

from labcal.arrays import ComplexArray
from labcal.errors import InputError
from labcal.model.chirp import Chirp, Waveform
from sim_devices.servers.dca1000 import Dca1000
from sim_devices.servers.loopback import HangUp
from sim_devices.world.long_recording import LongRecording
from sim_devices.world.transmitter import Transmitter

_PROMPT, _STOP_S = "mmwDemo:/>", 0.5
_BANNER = "*" * 42 + "\n\rSimulated MMW Demo\n\r" + "*" * 42 + "\n\r"
_HALTED = "Exception: ./mss/mss_main.c, line 2821."
_NEEDED = {
    "dfeDataOutputMode",
    "channelCfg",
    "adcCfg",
    "adcbufCfg",
    "profileCfg",
    "frameCfg",
    "lowPower",
    "guiMonitor",
    "cfarCfg",
}
_NEEDED |= {
    "multiObjBeamForming",
    "calibDcRangeSig",
    "clutterRemoval",
    "compRangeBiasAndRxChanPhase",
    "measureRangeBiasAndRxChanPhase",
}
_OPTIONAL = {
    "chirpCfg",
    "aoaFovCfg",
    "cfarFovCfg",
    "extendedMaxVelocity",
    "CQRxSatMonitor",
    "CQSigImgMonitor",
    "analogMonitor",
}
_OPTIONAL |= {"calibData", "bpmCfg", "lvdsStreamCfg", "peakGrouping"}


class SdkDemo:
    def __init__(self, radar: Transmitter, card: Dca1000) -> None:
        self._radar, self._card = radar, card
        self._long: LongRecording | None = None
        self._sending: threading.Thread | None = None
        self.is_started = False
        card.reset_radar = self.reset
        self.reset()

    def reset(self) -> None:
        self._stop()
        self._settings: dict[str, list[float]] = {}
        self._tx_of_chirp: dict[int, int] = {}
        self._opened_with: list[float] | None = None
        self._waveform: Waveform | None = None
        # Stray bytes after a boot spoil the first line.
        self._is_halted, self._input, self._output = False, "\xfe\x00", _BANNER + _PROMPT

    def connect(self) -> None:
        if self._radar.faults.strikes("busy_port"):
            raise HangUp

    def receive(self, data: bytes) -> bytes:
        *lines, self._input = (self._input + data.decode("latin-1"))[-4096:].split("\n")
        output, self._output = self._output, ""
        for line in lines:
            if not self._is_halted:
                replies = self._execute(*line.split()) if line.split() else []
                output += "".join(f"{text}\n\r" for text in (line, *replies)) + _PROMPT * (
                    not self._is_halted
                )
        return output.encode("latin-1")

    def _execute(self, name: str, *words: str) -> list[str]:
        if name.startswith("%"):
            return ["Skipped"]
        if name == "version":
            return ["Platform : simulated", "Done"]
        if name == "sensorStop":
            return ["Done"] if self._stop() else ["Ignored: Sensor is already stopped", "Done"]
        if name == "sensorStart":
            return self._start(is_fresh=words != ("0",))
        if name == "flushCfg":
            self._settings, self._tx_of_chirp = {}, {}
            return ["Done"]
        if name not in _NEEDED | _OPTIONAL:
            return [f"'{name}' is not recognized as a CLI command"]
        try:
            self._settings[name] = values = [float(word) for word in words]
            if name == "chirpCfg":
                self._tx_of_chirp |= dict.fromkeys(
                    range(int(values[0]), int(values[1]) + 1), int(values[7]).bit_length() - 1
                )
        except (ValueError, IndexError):
            return ["Error: Invalid usage of the CLI command", "Error -1"]
        self._is_halted = name == "channelCfg" and self._opened_with not in (None, values)
        return [_HALTED if self._is_halted else "Done"]

    def _start(self, is_fresh: bool) -> list[str]:
        strikes, said = self._radar.faults.strikes, []
        if self.is_started:
            return ["Ignored: Sensor is already started", "Done"]
        if strikes("halted_firmware"):
            self._is_halted = True
            return [_HALTED]
        if _NEEDED - set(self._settings):
            return [
                "Error: Full configuration must be provided before sensor can be started the first time",
                "Error -1",
            ]
        try:
            self._waveform = self._decode() if is_fresh else self._waveform
        except (InputError, KeyError, ValueError):
            self._waveform = None
        if self._waveform is None or strikes("refused_command"):
            return ["Error -1"]
        if self._opened_with is None:
            if not self._radar.rf_init():
                return ["Debug: Init Calibration Status = 0x6fe", "Error -1"]
            self._opened_with = self._settings["channelCfg"]
            said = ["Debug: Init Calibration Status = 0x1ffe"]
        self._long, stamped = self._radar.send_frames(self._waveform, loses_frames=False)
        self.is_started, is_interleaved = True, not self._settings["adcbufCfg"][-2]
        is_streaming = (
            is_interleaved or self._settings.get("lvdsStreamCfg", [0] * 4)[2]
        ) and self._card.n_lanes == (4 if is_interleaved else 2)
        frames = self._on_lvds(stamped, self._waveform, is_interleaved) if is_streaming else ()
        self._sending = threading.Thread(target=self._card.forward, args=(frames,), daemon=True)
        self._sending.start()
        return [*said, "Done"]

    def _decode(self) -> Waveform:
        """The firmware cuts the frequency and the slope down to whole codes."""
        _, start_ghz, idle_us, adc_start_us, ramp_us, _, _, slope, _, n_samples, rate_ksps, _, _, gain_db = (
            self._settings["profileCfg"]
        )
        first, last, n_loops, n_frames, period_ms, _, _ = self._settings["frameCfg"]
        code_hz = (3.6e9 if start_ghz > 70 else 2.7e9) / 2**26
        if adc_start_us + 1e3 * n_samples / max(rate_ksps, 1) > ramp_us:
            raise ValueError("the ramp ends before the last sample")
        return Waveform(
            chirp=Chirp(
                start_frequency_hz=start_ghz * 1e9 // code_hz * code_hz,
                slope_hz_per_s=slope * 1e12 // (9e8 * code_hz) * 9e8 * code_hz,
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
        self, stamped: Iterator[tuple[int, ComplexArray]], waveform: Waveform, is_interleaved: bool
    ) -> Iterator[bytes]:
        """Four lanes carry each sample's four receivers together.

        Two carry one receiver's samples in pairs.
        """
        is_swapped = bool(self._settings["adcbufCfg"][-3])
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
        if self._long:
            self._long.has_ended.set()
        if self._sending:
            self._sending.join(_STOP_S)
        return was_started
