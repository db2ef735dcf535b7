"""The demo firmware's serial console: one line out, and an echo and a verdict back."""

from drivers.wire import Deadline, SerialWire
from labcal import DeviceError

_BAUD, _SETTLE_S = 115_200, 0.1
_PROMPT = ":/>"


class Refused(DeviceError):
    """The firmware is alive, and does not take that command."""


class Console:
    def __init__(self, port: str, timeout_s: float) -> None:
        self._wire, self._timeout_s = SerialWire("the radar's console", port, _BAUD, timeout_s), timeout_s

    def wake(self) -> None:
        """An empty line ends whatever stray bytes have reached the firmware.

        What it says to them is dropped.
        """
        self._wire.send("\n")
        deadline = Deadline(self._timeout_s)
        while not deadline.passed and self._wire.read_line(Deadline(_SETTLE_S)) is not None:
            pass

    def command(self, line: str) -> list[str]:
        """Returns what the firmware said before `Done`."""
        self._wire.send(line + "\n")
        deadline, said, is_echoed = Deadline(self._timeout_s), list[str](), False
        while (reply := self._wire.read_line(deadline)) is not None:
            reply = reply.rpartition(_PROMPT)[2].strip()
            if reply.startswith("Exception"):
                raise DeviceError(
                    f"The radar's firmware halted at {line!r} ({reply}). Reset or power-cycle the board."
                )
            if not is_echoed:  # Anything before the echo belongs to an earlier command.
                is_echoed = reply.endswith(line)
            elif reply == "Done":
                return said
            elif reply.startswith("Error") or "is not recognized" in reply:
                raise Refused(
                    f"The radar refused {line!r}: {' '.join([*said, reply])}. Commands differ between SDK "
                    "versions: give a .cfg that works with this firmware as radar.cfg."
                )
            else:
                said = [*said[-5:], reply]
        raise DeviceError(
            f"No answer from {self._wire.name} to {line!r}. Check that it is the first of the board's two "
            "ports and that the SOP switches are at 001, or power-cycle the board."
        )

    def close(self) -> None:
        self._wire.close()
