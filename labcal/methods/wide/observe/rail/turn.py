"""A board that turns steadily on its way, as on a bowed rail.

A yaw of c x at the place x gives the channel at p the path -2 c x p = c (p^2 + x^2 - (x + p)^2). The stops
and the scene take the last two unseen, and p^2 would pass for the board's. But p is halfway from TX to RX,
so p^2 holds their product, which no antenna's error can. That part tells c.
"""

from dataclasses import replace

import numpy as np

from labcal.arrays import TINY, weighted_median
from labcal.methods.wide import tuning
from labcal.methods.wide.estimate.board import BoardModel
from labcal.methods.wide.estimate.observations import trust_of
from labcal.methods.wide.observe.rail.run import FittedRun
from labcal.model.channels import antennas_of


def with_next_turn(board: BoardModel, fitted: FittedRun) -> FittedRun:
    """With the turn that the typical object shows moved from the objects' `beams` to the mount."""
    run, seen, layout = fitted.run, fitted.seen, board.layout
    antennas = antennas_of(layout.live)[layout.on_line]
    inseparable = np.eye(len(antennas)) - antennas @ np.linalg.pinv(antennas)
    lever = layout.chirp.wavenumber_rad_per_m * inseparable @ layout.squares_m2[layout.on_line]
    own_rad = inseparable @ board.along_chirp[layout.on_line, 0].imag
    # The channels' own errors are no antenna's either, and by chance have a part of this shape.
    sigma = max(own_rad.std(), tuning.LEAST_OWN_RAD) / (np.linalg.norm(lever) + TINY)
    if sigma > tuning.MOST_TURN_SIGMA_RAD_PER_M:
        return fitted

    phases_rad = np.angle(seen.beams.mean(axis=1))[:, layout.on_line] + own_rad
    ahead = run.mount.directions(seen.objects.cell_sines, seen.up_sines)[:, 2]
    steps = phases_rad @ lever / (lever @ lever * ahead + TINY)
    turn = run.mount.turn_rad_per_m + weighted_median(steps, trust_of(seen.signal_to_residual) * ahead**2)
    turn *= max(1 - (tuning.TURN_SIGMAS * sigma) ** 2 / (turn**2 + TINY), 0)

    turned = replace(run, mount=replace(run.mount, turn_rad_per_m=turn))
    old_rad, new_rad = (one.geometry_rad(board.orders, seen.objects, seen.up_sines) for one in (run, turned))
    explained_rad = new_rad - old_rad
    return replace(fitted, run=turned, seen=replace(seen, beams=seen.beams * np.exp(-1j * explained_rad)))
