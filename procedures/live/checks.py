"""Named tests of a bench, each with its finding and its cure."""

from dataclasses import dataclass

from labcal import DeviceError, InputError
from labcal.results.quality import Verdict


@dataclass(frozen=True, slots=True)
class Check:
    """One named test: what was measured, and what to do if it did not pass."""

    name: str
    verdict: Verdict
    finding: str
    cure: str = ""
    blames_device: bool = False

    def __str__(self) -> str:
        return f"{self.name}: {self.finding}. {self.cure}".strip()


def checked(
    name: str, passed: bool, finding: str, cure: str, otherwise: Verdict = "fail", device: bool = False
) -> Check:
    return Check(name, "pass", finding) if passed else Check(name, otherwise, finding, cure, device)


def failures(checks: list[Check]) -> list[Check]:
    return [check for check in checks if check.verdict == "fail"]


def raise_if_failed(checks: list[Check], situation: str) -> None:
    if failed := failures(checks):
        kind = DeviceError if any(check.blames_device for check in failed) else InputError
        raise kind("\n  ".join([situation, *map(str, failed)]))
