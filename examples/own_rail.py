"""A rail driver of one's own. Beside the bench file, it is named there as

rail:
  driver: own_rail:OwnRail
  options: {port: COM7, steps_per_mm: 200}

The controller here takes `GO <steps>`, `GO <steps> <steps a second>`, `AT?` and `STOP`, and answers each with
its position once at rest.
"""

import serial


class OwnRail:
    def __init__(self, port: str, steps_per_mm: float) -> None:
        self._port = serial.serial_for_url(port, 115_200, timeout=60)
        self._steps_per_m = steps_per_mm * 1e3

    def _ask(self, command: str) -> float:
        self._port.write(f"{command}\n".encode())
        return int(self._port.readline()) / self._steps_per_m

    def move_to(self, position_m: float) -> float:
        return self._ask(f"GO {round(position_m * self._steps_per_m)}")

    def cruise_to(self, position_m: float, speed_m_per_s: float) -> float:
        """Optional. With it the radar records in one pass; without it the sweep stops at each position."""
        return self._ask(
            f"GO {round(position_m * self._steps_per_m)} {speed_m_per_s * self._steps_per_m:.1f}"
        )

    def read_position(self) -> float:
        return self._ask("AT?")

    def stop(self) -> None:
        self._ask("STOP")

    def close(self) -> None:
        self._port.close()
