"""The default bench's chirp and plans, for the benchmarks."""

from dataclasses import replace

import labcal
from procedures.bench.derived_settings import waveform_of
from procedures.bench.file import ON_SIMULATOR, Bench

# One chirp per channel and stop: noise is set by the SNR alone.
WAVEFORM = replace(waveform_of(Bench.model_validate(ON_SIMULATOR)), n_loops=1, n_frames=1)


def plan_m(n_stops):
    positions_m = labcal.plan_stops(labcal.cascade(), n_stops)
    return [*positions_m, positions_m[0]]
