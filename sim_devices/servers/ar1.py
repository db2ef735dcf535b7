"""Stand-ins for Studio's `ar1` functions. They check argument counts, values and order."""

from typing import Any

from sim_devices.servers.capture_board import (
    ARM_S,
    COMMAND_S,
    FREQUENCY_CODE_HZ,
    SLOPE_CODE_HZ_PER_S,
    START_CHIP_S,
    CaptureBoard,
    Profile,
    frame_error,
)

# Name: (argument types in Studio 2.1, in 3.x if they differ, what each chip addressed must have had before).
SIGNATURES: dict[str, tuple[str, str | None, str | None]] = {
    "ConnectTDA": ("snn", None, None),
    "selectCascadeMode": ("n", None, None),
    "SOPControl_mult": ("nn", None, "ConnectTDA"),
    "PowerOn_mult": ("n" * 5, None, "SOPControl_mult"),
    "AddDevice": ("n", None, "SOPControl_mult"),
    "DownloadBssFwOvSPI_mult": ("ns", None, "PowerOn_mult"),
    "RfEnable_mult": ("n", None, "DownloadBssFwOvSPI_mult"),
    "ChanNAdcConfig_mult": ("n" * 12, None, "RfEnable_mult"),
    "RfLdoBypassConfig_mult": ("nn", None, "ChanNAdcConfig_mult"),
    "LPModConfig_mult": ("nnn", None, "RfLdoBypassConfig_mult"),
    "SetMiscConfig_mult": ("nn", "n" * 5, "LPModConfig_mult"),
    "RfInitCalibConfig_mult": ("n" * 9, None, "SetMiscConfig_mult"),
    "RfInit_mult": ("n", None, "RfInitCalibConfig_mult"),
    "DataPathConfig_mult": ("n" * 4, None, "RfInit_mult"),
    "LvdsClkConfig_mult": ("nnn", None, "DataPathConfig_mult"),
    "CSI2LaneConfig_mult": ("n" * 11, "n" * 12, "LvdsClkConfig_mult"),
    "ProfileConfig_mult": ("n" * 19, None, "CSI2LaneConfig_mult"),
    "ChirpConfig_mult": ("n" * 11, None, "ProfileConfig_mult"),
    "FrameConfig_mult": ("n" * 9, "n" * 8, "ChirpConfig_mult"),
    "TDACaptureCard_StartRecord_mult": ("nnnsn", None, "FrameConfig_mult"),
    "StartFrame_mult": ("n", None, "FrameConfig_mult"),
    "StopFrame_mult": ("n", "nn", "FrameConfig_mult"),
    "TDACaptureCard_StopRecord_mult": ("n", None, "ConnectTDA"),
    "RFTemperatureGet_mult": ("n", None, "RfEnable_mult"),
    "PowerOff": ("", None, None),
    "DisconnectTDA": ("", None, None),
}
_FIXED_ARGUMENTS = {
    "SOPControl_mult": (4,),
    "RfLdoBypassConfig_mult": (3,),
    "DataPathConfig_mult": (0, 1, 0),
    "LvdsClkConfig_mult": (1, 1),
    "CSI2LaneConfig_mult": (1, 0, 2, 0, 4, 0, 5, 0, 3, 0),
    "ChanNAdcConfig_mult": (1, 1, 1, 1, 1, 1, 1, 2, 1, 0),
}


class Ar1:
    def __init__(self, board: CaptureBoard, version: str) -> None:
        self._board, self._version = board, version
        self.calls: list[dict[str, tuple[Any, ...]]] = [{} for _ in range(4)]
        self.framing: set[int] = set()
        self._triggered: set[int] = set()
        self._senders: dict[int, set[int]] = {}

    def call(self, name: str, *arguments: Any) -> Any:
        """Wrong argument types raise a Lua error, as Studio does; a refusal returns -1."""
        in_2, in_3, prerequisite = SIGNATURES[name]
        expected = in_2 if self._version == "2.1" else in_3 or in_2
        if "".join({str: "s", int: "n", float: "n"}.get(type(value), "?") for value in arguments) != expected:
            raise TypeError(f"invalid arguments to method: {name}")
        mask = int(arguments[0]) if prerequisite else 15
        chips = [chip for chip in range(4) if mask >> chip & 1]
        fixed = _FIXED_ARGUMENTS.get(name, ())
        in_order = all(prerequisite in self.calls[chip] for chip in chips) or not prerequisite
        if not chips or not in_order or arguments[1 : 1 + len(fixed)] != fixed:
            return -1
        self._board.clock.spend(START_CHIP_S if name == "StartFrame_mult" else COMMAND_S)
        result = self._act(name, chips, arguments)
        for chip in chips if result != -1 else ():
            self.calls[chip]["PowerOn_mult" if name == "AddDevice" else name] = arguments
        return result

    def _act(self, name: str, chips: list[int], arguments: tuple[Any, ...]) -> Any:
        board = self._board
        match name:
            case "ConnectTDA" | "PowerOff" | "DisconnectTDA":
                self.calls, self.framing, self._senders = [{} for _ in range(4)], set(), {}
                board.is_armed = False
                if name == "ConnectTDA" and not board.begin_trace():
                    return -1
            case "AddDevice":
                return -("ChanNAdcConfig_mult" not in self.calls[0])
            case "ChanNAdcConfig_mult":
                return -(arguments[-1] != (1 if chips == [0] else 2))
            case "RfInit_mult":
                return 0, "0x1FFE" if board.rf_init() else "0x1BFE", "0x1FFC", board.temperature_c(0), 31_020
            case "ProfileConfig_mult":
                return -bool(_profile(arguments).error)
            case "ChirpConfig_mult":
                for slot in range(int(arguments[1]), min(int(arguments[2]), 511) + 1):
                    enabled = {3 * chip + bit for chip in chips for bit in range(3) if arguments[8 + bit]}
                    self._senders[slot] = self._senders.get(slot, set()) | enabled
            case "FrameConfig_mult":
                profile = self.calls[0]["ProfileConfig_mult"]
                slots = range(int(arguments[1]), int(arguments[2]) + 1)
                bad = frame_error(
                    len(slots), arguments[4], (profile[3] + profile[5]) / 1e6, arguments[5] / 1e3
                )
                one_each = all(len(self._senders.get(slot, ())) == 1 for slot in slots)
                return -bool(bad or not one_each or arguments[-1] != (1 if chips == [0] else 2))
            case "TDACaptureCard_StartRecord_mult":
                if board.is_armed or "/" in arguments[3] or board.faults.strikes("arming_timeout"):
                    return -1
                board.clock.spend(ARM_S)
                board.is_armed = True
            case "StartFrame_mult":
                self.framing.update(chips)
                self._triggered -= set(chips)
                if 0 in chips:
                    self._transmit()
            case "StopFrame_mult":
                was_framing = self.framing & set(chips)
                # Studio 2.1 takes no mode, and how it treats a chip that is still waiting is unknown.
                self.framing -= set(chips) & self._triggered if arguments[1:] == (0,) else set(chips)
                return -(not was_framing)
            case "TDACaptureCard_StopRecord_mult":
                return self._stop_recording()
            case "RFTemperatureGet_mult":
                return 0, 60_000, *[board.temperature_c(chips[0])] * 10
        return 0

    def _stop_recording(self) -> int:
        if not self._board.is_armed:
            return -1
        _, n_files, _, name, _ = self.calls[0]["TDACaptureCard_StartRecord_mult"]
        self._board.stop_recording(f"/mnt/ssd/{name}", bool(n_files))
        return 0

    def _transmit(self) -> None:
        profile, frame = self.calls[0]["ProfileConfig_mult"], self.calls[0]["FrameConfig_mult"]
        tx_order = tuple(min(self._senders[slot]) for slot in range(int(frame[1]), int(frame[2]) + 1))
        waveform = _profile(profile).waveform(
            tx_order, n_loops=int(frame[4]), n_frames=int(frame[3]), period_s=frame[5] / 1e3
        )
        self._triggered = self.framing - ({2} if self._board.faults.strikes("missed_trigger") else set())
        if len(self._triggered) == 4:
            self._board.transmit(waveform)
        if waveform.n_frames:
            self.framing -= self._triggered
            # Studio ends the recording itself once every chip has ended. A long one lasts until it is asked.
            if not self.framing and not self._board.is_recording_long:
                self._stop_recording()


def _profile(arguments: tuple[Any, ...]) -> Profile:
    return Profile(
        start_hz=round(arguments[2] * 1e9 / FREQUENCY_CODE_HZ) * FREQUENCY_CODE_HZ,
        slope_hz_per_s=round(arguments[12] * 1e12 / SLOPE_CODE_HZ_PER_S) * SLOPE_CODE_HZ_PER_S,
        idle_s=arguments[3] / 1e6,
        adc_start_s=round(arguments[4], 2) / 1e6,
        ramp_s=round(arguments[5], 2) / 1e6,
        n_samples=int(arguments[14]),
        rate_hz=arguments[15] * 1e3,
        gain_db=int(arguments[18]),
    )
