"""How far the fitted response may be from the board's, in any direction and part of the chirp.

The variances were learnt by predicting each object from all others. The same prediction, made for a
direction where there is no object, has the error that a user meets there.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from labcal.arrays import BoolArray, ComplexArray, FloatArray, decibels, power
from labcal.methods.wide import tuning
from labcal.methods.wide.estimate.gaussian_process import N_SMOOTH_PARTS, covariance_parts
from labcal.methods.wide.estimate.hyperparameters import FREE_VARIANCE, solved
from labcal.methods.wide.estimate.observations import Locations
from labcal.methods.wide.estimate.posterior import Posterior
from labcal.results.stated_error import GAIN_NEPERS_PER_RAD

_WINDOW_POINTS = 33
# A shorter line than this has hardly any room for sidelobes beside so wide a main lobe.
_KAISER_BETA, _MAIN_LOBE_BINS, _OVERSAMPLING, _LEAST_ELEMENTS = 9, 3.3, 8, 24


@dataclass(frozen=True, eq=False)
class ErrorBars:
    known: Posterior

    @cached_property
    def surprise(self) -> float:
        """The left-out objects' squared misses, over what the error bars lead one to expect of them."""
        misses, variances = self.left_out
        return max(1.0, float(self.known.observations.weights @ (power(misses) / variances).mean(axis=1)))

    @cached_property
    def left_out(self) -> tuple[ComplexArray, FloatArray]:
        """By how much a fit without its row misses each reading, and the variance of that; (place, mode).

        With B the row's block of C^-1, the misses are B^-1 alpha, and their covariance is B^-1.
        """
        alpha, inverse_diagonal = (each[0] for each in solved(self.known.readings, self.known.solvers))
        misses, variances = alpha / inverse_diagonal, 1 / inverse_diagonal
        if (rows := self.known.observations.rows) is None:
            return misses, variances
        for row, solver in product(np.unique(rows), self.known.solvers[0]):
            basis, block = solver.basis[rows == row], np.ix_(rows == row, solver.modes)
            covariance = np.linalg.inv(basis * solver.gains.T[:, None] @ basis.T)
            misses[block] = np.einsum("mij,jm->im", covariance, alpha[block])
            variances[block] = np.einsum("mii->im", covariance)
        return misses, variances

    @cached_property
    def unresolved_shares(self) -> FloatArray:
        """Per order: the part of a pattern that no other object predicts, against its smooth parts.

        The clearest objects show it, as what they miss by beyond the noise in their own cells.
        """
        known = self.known
        clearest = known.observations.weights >= np.quantile(
            known.observations.weights, 1 - tuning.CLEAREST_SHARE
        )
        beyond = np.maximum(known.variances.noise[0] - known.readings.floors[0], 0)
        return np.asarray(
            np.median((beyond / self._smooth_variance(known.observations.locations))[:, clearest], axis=1)
        )

    def _smooth_variance(self, locations: Locations) -> FloatArray:
        """(order, place)."""
        sizes, parts = (
            self.known.variances.sizes,
            np.einsum("pii->pi", covariance_parts(locations, locations)),
        )
        return np.asarray(sizes[:, :N_SMOOTH_PARTS] @ parts[:N_SMOOTH_PARTS])

    def variances(self, locations: Locations) -> FloatArray:
        """Of the log response, (order, place, mode): k(x, x) - k' C^-1 k."""
        known, spread = self.known, self.known.variances.spread
        sizes = known.variances.sizes.astype(np.float32)
        across = (
            np.tensordot(sizes, covariance_parts(locations, known.observations.locations), 1).astype(float)
            + FREE_VARIANCE
        )
        prior = (sizes @ np.einsum("pii->pi", covariance_parts(locations, locations))).astype(
            float
        ) + FREE_VARIANCE
        variances = prior[..., None] * spread
        for order, solvers in enumerate(known.solvers):
            for solver in solvers:
                explained = (across[order] @ solver.basis) ** 2 @ solver.gains
                variances[order][:, solver.modes] -= explained * spread[solver.modes] ** 2
        unresolved = self.unresolved_shares[:, None] * self._smooth_variance(locations)
        variances = np.maximum(variances, 0) + unresolved[..., None] * known.variances.mode_noise
        return np.asarray(self.surprise * variances)

    def sidelobe_db(self, by_mode: FloatArray) -> float:
        """The median peak sidelobe of a tapered line, with errors drawn by these (place, mode) variances.

        An antenna's error repeats in all its channels, which raises the peaks over those of plain noise.
        """
        layout, modes = self.known.board.layout, self.known.board.modes
        _, elements = np.unique(layout.midpoints_m[layout.on_line, 0].round(6), return_inverse=True)
        line = np.eye(elements.max() + 1)[elements]
        if line.shape[1] < _LEAST_ELEMENTS:
            return -np.inf
        draws = np.random.default_rng(0).normal(size=(*by_mode.shape, 2)) @ (GAIN_NEPERS_PER_RAD, 1j)
        errors = (draws * np.sqrt(by_mode / 2) * modes.shaping) @ modes.shapes[layout.on_line].T
        taper = np.kaiser(line.shape[1], _KAISER_BETA)
        beams = power(np.fft.fft(errors @ (line / line.sum(axis=0)) * taper, _OVERSAMPLING * len(taper)))
        main_lobe = round(_OVERSAMPLING * _MAIN_LOBE_BINS)
        return float(decibels(np.median(beams[:, main_lobe:-main_lobe].max(axis=1)) / taper.sum() ** 2))

    def phase_variance(self, by_mode: FloatArray, channels: BoolArray) -> FloatArray:
        """Per channel, from (..., mode) variances, against the line's mean. The phase has half of them."""
        shares = np.mean(self.known.board.modes.shapes[channels] ** 2, axis=0)
        return np.asarray(by_mode @ shares / 2)

    def through_window(self, variances: FloatArray, low: float = -1, high: float = 1) -> FloatArray:
        """(place, mode): as a Hann window reads them over this stretch of the chirp (-1 to 1)."""
        along, weights = np.linspace(low, high, _WINDOW_POINTS), np.hanning(_WINDOW_POINTS)
        mixture = weights @ self.known.board.orders.at(along, tuning.BAND_ORDERS) / weights.sum()
        of_patterns, of_ripple = np.split(mixture, [tuning.PATTERN_ORDERS])
        return np.asarray(
            np.tensordot(of_patterns**2, variances, 1) + self.known.ripple_covariance @ of_ripple @ of_ripple
        )

    def change_with_height(self, sines: FloatArray, up_sine: float, step: float) -> FloatArray:
        """The mean square by which the patterns differ a step higher or lower, (place, mode).

        An array of one row cannot see that, and is taken to change as real ones do.
        """
        board = self.known.board
        here, *others = (
            board.patterns.at(Locations.of(sines, up_sine + own), 1)[:, 0] for own in (0, step, -step)
        )
        if not board.layout.sees_heights:
            return np.broadcast_to(tuning.CHANGE_PER_UP_SINE**2 * step**2 * here.var(axis=0), here.shape)
        return np.asarray(power(others - here).mean(axis=0))

    def pointing_variance(self, sines: FloatArray, of_modes: FloatArray, of_pose: FloatArray) -> FloatArray:
        """In the sine: the tilt mode's, from its (place, mode) variances, and the pose's.

        `of_pose` is the covariance of the sines' scale and of the yaw.
        """
        layout, modes = self.known.board.layout, self.known.board.modes
        # The constant tilt is fitted along with the yaw, so only what bends is in doubt.
        shapes = np.c_[sines, np.sqrt(1 - sines**2)]
        lever = (
            2 * layout.chirp.wavenumber_rad_per_m * layout.midpoints_m[:, 0] @ modes.vectors[:, modes.tilt]
        )
        of_mount = np.sum(shapes @ of_pose * shapes, axis=1)
        return np.asarray(of_modes[:, modes.tilt] / 2 / lever**2 + of_mount)
