"""Whether the antennas are still as calibrated. What they have changed, no refresh mends."""

import math

import numpy as np

from labcal.arrays import BoolArray, ComplexArray, FloatArray
from labcal.diagnostics import limits
from labcal.model.channels import antennas_of

# The median is taken over this many echoes, the clearest.
_CLEAREST = 8
# Over some twenty terms, what chance gives stays under twice its mean.
_CHANCE_MARGIN = 2.0


def beyond_promise_deg(logs: ComplexArray, live: BoolArray, promised_deg: FloatArray | float) -> float:
    """By how much the antennas' terms in the typical clear echo exceed what the calibration allows there.

    `logs` are what is left of each echo's log gains, (echo, live channel). Clutter is no sum of a TX's and
    an RX's term, so the rest tells how clear an echo is, and how much of the terms is chance. Gains count
    if they are worse than the phases, a neper as a radian.
    """
    antennas = antennas_of(live)
    n_terms = np.linalg.matrix_rank(antennas)
    terms = logs @ antennas @ np.linalg.pinv(antennas)
    clutter = np.var(logs - terms, axis=1) / 2
    by_chance = clutter * n_terms / max(len(antennas) - n_terms, 1)
    seen = np.maximum(terms.real.var(axis=1), terms.imag.var(axis=1)) - _CHANCE_MARGIN * by_chance
    excess = seen - np.radians(limits.SECTOR_OVER_PROMISE.warn * promised_deg) ** 2
    return math.degrees(math.sqrt(max(np.median(excess[np.argsort(clutter)[:_CLEAREST]]), 0)))
