"""Which unit a recording or a calibration is of, and in what state that was."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True, kw_only=True)
class RadarIdentity:
    """What is not known is empty. `serial` is the user's own name for the unit.

    `started_utc` names the start of the radar, as the chips' phases hold only for that. The temperatures and
    the die IDs are the chips', from the master on.
    """

    die_ids: tuple[str, ...] = ()
    serial: str = ""
    started_utc: str = ""
    temperatures_c: tuple[float, ...] = ()


def mismatch(one: RadarIdentity | None, other: RadarIdentity | None) -> str | None:
    """How the two are known to be different units, as "A against B"."""
    if not (one and other):
        return None
    if one.serial and other.serial and one.serial != other.serial:
        return f"serial {one.serial} against {other.serial}"
    pairs = zip(one.die_ids, other.die_ids, strict=False)
    return next((f"die {first} against {second}" for first, second in pairs if first != second), None)


def first_mismatch(one: RadarIdentity | None, *others: RadarIdentity | None) -> str | None:
    return next(filter(None, (mismatch(one, other) for other in others)), None)
