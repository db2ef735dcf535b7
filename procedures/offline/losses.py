"""The stops of a run whose data never arrived. A few are left out and named; more refuse the run."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from drivers.formats.runs.folder import Stop
from labcal.errors import LostData

# More lost stops than this are no accident: the link or the configuration is at fault.
_MOST_LOST_SHARE = 0.25
_MOST_NAMED = 10


@dataclass
class Losses:
    n_stops: int
    names: list[str] = field(default_factory=list)

    @contextmanager
    def of(self, stop: Stop) -> Iterator[None]:
        try:
            yield
        except LostData as loss:
            self.names.append(stop.name)
            if len(self.names) > _MOST_LOST_SHARE * self.n_stops:
                others = f" {len(self.names)} of {self.n_stops} stops are so." * (len(self.names) > 1)
                raise LostData(f"{loss}{others}") from None

    @property
    def remarks(self) -> list[str]:
        named = ", ".join(self.names[:_MOST_NAMED])
        remark = (
            f"The data of {len(self.names)} stop(s) are missing or zero-filled, and are left out: {named}."
        )
        return [remark] if self.names else []
