"""The migration of calibration files that hold `reasons` but no `findings`.

The patterns match sentences as they stand in files that were written without findings. Those files never
change, so the patterns must not follow any rewording of today's messages.
"""

import re
from collections.abc import Sequence

from labcal.results.quality import Finding, Severity, Source, Verdict

_REFRESH_NOTE = re.compile(r"Refreshed (on|more finely)")
_REFRESH_RESIDUAL = re.compile(r"Terms per chip leave")
_ASSUMPTION = re.compile(r" assumed\.")
_CHOICE = re.compile(r"\S+ was chosen because")
_OTHER_NOTE = re.compile(
    r"did not send|lie off the horizontal line|could not be checked|was corrected first|taken to be at "
    r"boresight|was taken as a point|height was taken as|makes the range bias absolute|is too small to|"
    r"runs the other way round|tc needs one capture|On a real board, expect|degrees of azimuth, expect|"
    r"The TX block lies|do not pin down|rounds range bias|are part of these errors|The SDK's line has"
)


def findings_of(verdict: Verdict, reasons: Sequence[str]) -> tuple[Finding, ...]:
    """A refresh put its warnings first, then its notes, then the earlier reasons from the gravest down.

    Only the first of those earlier reasons can be told to be grave: the others are taken as notes.
    """
    n_refresh_warnings = next((place for place, text in enumerate(reasons) if _REFRESH_NOTE.match(text)), 0)
    gravest: Severity = "note" if verdict == "pass" else verdict
    findings: list[Finding] = []
    for place, text in enumerate(reasons):
        if _REFRESH_NOTE.match(text):
            findings.append(Finding("refresh", "note", text))
        elif place < n_refresh_warnings or _REFRESH_RESIDUAL.match(text):
            findings.append(Finding("refresh", gravest, text))
        else:
            is_first = all(finding.source == "refresh" for finding in findings)
            is_grave = is_first and not (findings and _is_note(text))
            findings.append(Finding(_source_of(text), gravest if is_grave else "note", text))
    return tuple(findings)


def _is_note(text: str) -> bool:
    return _source_of(text) != "method" or bool(_OTHER_NOTE.search(text))


def _source_of(text: str) -> Source:
    if _ASSUMPTION.search(text):
        return "assumption"
    return "choice" if _CHOICE.search(text) else "method"
