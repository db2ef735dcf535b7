"""Things that go wrong on real benches, switched on by name."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from sim_devices.world.world import World

FaultKind = Literal[
    "empty_boot",
    "failed_bring_up",
    "arming_timeout",
    "short_capture",
    "dead_chip",
    "clipping",
    "dropped_connection",
    "cut_transfer",
    "late_stamp",
    "full_root",
    "phase_jump",
    "backlash",
    "lost_steps",
    "limit_alarm",
    "controller_reset",
    "restart_at_rest",
    "cut_rail_link",
    "silent_rail_link",
    "stalled_rail_link",
    "silent_homing",
    "pressed_switch",
    "noisy_switch",
    "feed_override",
    "missed_trigger",
    "walker",
    "turning_hand",
    "hasty_hand",
    "lost_packets",
    "reordered_packets",
    "stray_status",
    "refused_command",
    "halted_firmware",
    "no_lvds_data",
    "busy_port",
]


@dataclass(frozen=True, slots=True)
class Fault:
    """Strikes at its next `times` chances once `after_captures` have been recorded, the trial included."""

    kind: FaultKind
    after_captures: int = 0
    times: int = 1


class FaultPlan:
    def __init__(self, world: World, faults: Iterable[Fault] = ()) -> None:
        self._world = world
        self.pending = [fault for fault in faults for _ in range(fault.times)]

    def strikes(self, kind: FaultKind) -> bool:
        due = [
            fault
            for fault in self.pending
            if fault.kind == kind and fault.after_captures <= self._world.n_captures
        ]
        if due:
            self.pending.remove(due[0])
        return bool(due)
