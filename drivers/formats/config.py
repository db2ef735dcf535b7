"""A radar configuration, whichever file it came from."""

from dataclasses import dataclass, field

from labcal import Chirp, InputError, Waveform

TX_PER_CHIP = 3
RX_PER_CHIP = 4
MAX_CHIRP_INDEX = 511


@dataclass(frozen=True, slots=True, kw_only=True)
class Layout:
    """How the samples lie in a raw file."""

    n_chips: int = 4
    rx_mask: int = 0xF
    is_complex: bool = True
    adc_bits: int = 16
    iq_swap: bool = False
    interleaved: bool = True


@dataclass(frozen=True, slots=True)
class RadarConfig:
    """`obstacles` are the reasons why labcal cannot calibrate from such a recording."""

    waveform: Waveform
    layout: Layout = field(default_factory=Layout)
    obstacles: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True, kw_only=True)
class Profile:
    chirp: Chirp
    idle_s: float
    ramp_end_s: float
    rx_gain_db: float


@dataclass
class ChirpTable:
    """TI's model of a frame: profiles, chirps that use them, and a range of chirps that is looped."""

    profiles: dict[int, Profile] = field(default_factory=dict)
    obstacles: list[str] = field(default_factory=list)
    _chirps: dict[int, dict[int, tuple[int, int, bool]]] = field(default_factory=dict)
    _coded: set[int] = field(default_factory=set)

    def add_chirps(self, chip: int, first: int, last: int, profile: int, tx_mask: int, varied: bool) -> None:
        for index in _chirp_range(first, last):
            self._chirps.setdefault(index, {})[chip] = profile, tx_mask, varied

    def add_phase_coding(self, first: int, last: int) -> None:
        self._coded.update(_chirp_range(first, last))

    def frame(
        self, first: int, last: int, *, n_loops: int, n_frames: int, period_s: float, layout: Layout
    ) -> RadarConfig:
        indices = _chirp_range(first, last)
        if undefined := [index for index in indices if index not in self._chirps]:
            raise InputError(f"the frame uses chirp {undefined[0]}, which is not defined")
        if not 1 <= n_loops <= 65_535 or n_frames < 0 or not 0 <= period_s < 1e4:
            raise InputError(
                f"{n_loops} loops, {n_frames} frames and a period of {period_s:g} s make no frame"
            )
        slots = [self._chirps[index] for index in indices]
        senders = [
            [
                TX_PER_CHIP * chip + bit
                for chip in sorted(slot)
                for bit in range(4)
                if slot[chip][1] >> bit & 1
            ]
            for slot in slots
        ]
        used = [profile for slot in slots for profile, _, _ in slot.values()]
        if missing := set(used) - set(self.profiles):
            raise InputError(f"a chirp uses profile {min(missing)}, which is not defined")
        tx_order = tuple(sender[0] if sender else 0 for sender in senders)
        one_each = all(len(sender) == 1 for sender in senders)
        obstacles = {
            "several TX transmit at once": any(len(sender) > 1 for sender in senders),
            "a chirp has no TX": not all(senders),
            "a TX transmits twice in one loop": one_each and len(set(tx_order)) < len(tx_order),
            "the frame mixes profiles": len({self.profiles[number] for number in used}) > 1,
            "chirps vary their profile": any(varied for slot in slots for _, _, varied in slot.values()),
            "chirps are phase-coded": not self._coded.isdisjoint(indices),
        }
        profile = self.profiles[used[0]]
        waveform = Waveform(
            chirp=profile.chirp,
            tx_order=tx_order,
            n_loops=n_loops,
            n_frames=n_frames,
            idle_s=profile.idle_s,
            ramp_end_s=profile.ramp_end_s,
            frame_period_s=period_s,
            rx_gain_db=profile.rx_gain_db,
        )
        found = [*self.obstacles, *(text for text, applies in obstacles.items() if applies)]
        return RadarConfig(waveform, layout, tuple(dict.fromkeys(found)))


def _chirp_range(first: int, last: int) -> range:
    if not 0 <= first <= last <= MAX_CHIRP_INDEX:
        raise InputError(f"chirps {first} to {last} are not within 0 to {MAX_CHIRP_INDEX}")
    return range(first, last + 1)


def whole(value: object) -> int:
    """An integer however it was written: 3, 3.0, "3" or "0x3"."""
    if isinstance(value, str):
        value = int(value, 16) if value.strip().lower().startswith("0x") else float(value)
    if isinstance(value, bool) or not isinstance(value, int | float) or value != int(value):
        raise ValueError(f"{value!r} is not a whole number")
    return int(value)
