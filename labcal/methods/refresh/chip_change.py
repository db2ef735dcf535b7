"""What one way of measuring makes of a restart."""

from dataclasses import dataclass

from labcal.arrays import ComplexArray
from labcal.results.quality import Findings


@dataclass(frozen=True, eq=False)
class ChipChange:
    """`logs` are each live channel's log gain, by its chips. `basis` names what they were measured on.

    `left_deg` is the change that no chip explains, and `error_deg` what using these logs adds to the
    calibration's phase error. `changed_deg` is the part of that which the antennas' own change makes.
    """

    logs: ComplexArray
    basis: str
    left_deg: float
    error_deg: float
    findings: Findings
    changed_deg: float = 0.0
