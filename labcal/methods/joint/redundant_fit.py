"""The fit of Z[i, c, bin] = g[c] d[i] P[c, bin] H[x_c + q_i, bin], with the scene H unknown.

This is radio astronomy's redundant-baseline calibration. H is eliminated in closed form, so
each Gauss-Newton step moves all channels and stops at once, and the last one gives their
covariance. Residuals are uncorrelated with the H fitted to them, so noise biases no gain.
SciPy's least_squares would need the Jacobian of millions of residuals; the normal matrix has 400 rows.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, sparse

from labcal.arrays import TINY, BoolArray, ComplexArray, FloatArray, IntArray, hann, limited, power
from labcal.methods.joint.line_chirps import LineChirps

_MAX_STEPS = 14
_MAX_STEP_NEPERS, _MAX_STEP_RAD, _MAX_DELAY_STEP_RAD = 0.5, 1.0, 0.5
# Another step is worth taking if the last moved a channel by its error bar plus this, or sin^2 by this.
_SETTLED_RAD, _SETTLED_SINE_SQUARED = 2e-4, 0.005
_MAX_SINE_SQUARED = 0.8
# No bin counts as quieter than this share of the noisiest, and no stop as less free than this.
_LEAST_VARIANCE_SHARE, _LEAST_FREEDOM = 1e-4, 0.05
# Noise can make the delay's information, or its tie to the phases, impossible. These keep them sane.
_LEAST_SLOPE_SHARE, _MAX_CORRELATION = 0.3, 0.9
# The ridge stands in for a choice of common phase, delay and tilt, which the data do not fix.
_RIDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Unknowns:
    """g and d as logarithms (nepers + j radians), each channel's delay, and each bin's direction."""

    log_gains: ComplexArray
    log_stops: ComplexArray
    bias_m: FloatArray
    sine_squared: FloatArray


@dataclass(frozen=True, eq=False)
class Sums:
    """Sparse matrices that add observations (i, c) up: by point, by channel then stop, and by channel."""

    by_point: sparse.csr_array
    by_phase: sparse.csr_array
    by_delay: sparse.csr_array


@dataclass(frozen=True, eq=False)
class SharedScene:
    """H (point, bin) and what it leaves.

    `matched` is conj(g d) / noise, and `coverage` sum |g d|^2 / noise.
    """

    scene: ComplexArray
    residual: ComplexArray
    residual_power: FloatArray
    matched: ComplexArray
    weights: FloatArray
    coverage: FloatArray


@dataclass(frozen=True, eq=False)
class BinWeights:
    """`trust` and `echo_power` (|H|^2 less its noise) are (point, bin); `share` sums to one over the bins."""

    variance: FloatArray
    trust: FloatArray
    echo_power: FloatArray
    share: FloatArray


@dataclass(frozen=True, eq=False)
class RedundantFit:
    """The unknowns after the last step, and the linearisation that led to them."""

    unknowns: Unknowns
    fitted: SharedScene
    bins: BinWeights
    slope: ComplexArray
    information: FloatArray
    stop_residual: FloatArray
    echo_per_stop: float
    has_converged: bool


def fit_redundantly(data: LineChirps, start: Unknowns, noise: FloatArray, used: BoolArray) -> RedundantFit:
    """`noise` is each channel's power per bin, and `used` says which stops count."""
    sums, unknowns = _sums(data), start
    for _ in range(_MAX_STEPS):
        fitted = _solve_scene(data, sums, unknowns, used[:, None] / noise)
        bins = _weigh_bins(data, fitted, noise, used)
        slope = _delay_derivative(data, fitted.scene)
        information = _information(sums, fitted, bins, slope)
        before = unknowns
        unknowns = _step(data, unknowns, information, _gradient(data, sums, fitted, bins, slope))
        unknowns = _with_directions(data, unknowns, fitted, bins)
        if has_converged := _has_settled(data, before, unknowns, information, bins):
            break
    freedom = np.maximum(_freedom(data, fitted).mean(axis=1), _LEAST_FREEDOM)
    stop_residual = fitted.residual_power.sum(axis=2) @ (1 / noise) / freedom
    echo_per_stop = max(float(fitted.coverage @ bins.echo_power.sum(axis=1) / used.sum()), TINY)
    return RedundantFit(
        unknowns, fitted, bins, slope, information, stop_residual, echo_per_stop, has_converged
    )


def _sums(data: LineChirps) -> Sums:
    def summing(index: IntArray) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(index)), (index, np.arange(len(index)))))

    stop, channel = np.indices(data.points.shape).reshape(2, -1)
    by_phase = sparse.vstack([summing(channel), summing(stop)]).tocsr()
    return Sums(summing(data.points.ravel()), by_phase, summing(channel))


def _solve_scene(data: LineChirps, sums: Sums, unknowns: Unknowns, per_noise: FloatArray) -> SharedScene:
    """H = sum conj(g d) Z / sum |g d|^2, over the observations of each point."""
    points = data.points
    gains = np.exp(unknowns.log_stops[:, None] + unknowns.log_gains)
    matched = gains.conj() * per_noise
    weights = (matched * gains).real.ravel()
    coverage = np.maximum(sums.by_point @ weights, TINY)
    gather = sums.by_point.multiply(matched.ravel() / coverage[points.ravel()]).astype(np.complex64)
    residual = data.spectra(unknowns.bias_m, unknowns.sine_squared)
    scene = gather.tocsr() @ residual.reshape(points.size, -1)
    residual_power = np.empty(residual.shape, np.float32)
    for stop, at_stop in enumerate(residual):  # In place, and a stop at a time, to stay in the cache.
        at_stop -= gains[stop, :, None].astype(np.complex64) * scene[points[stop]]
        residual_power[stop] = power(at_stop)
    return SharedScene(scene, residual, residual_power, matched, weights, coverage)


def _freedom(data: LineChirps, fitted: SharedScene) -> FloatArray:
    """1 - leverage: the share of an observation's noise that H does not absorb."""
    leverage = fitted.weights.reshape(data.points.shape) / fitted.coverage[data.points]
    return np.asarray(np.maximum(1 - leverage, 0))


def _weigh_bins(data: LineChirps, fitted: SharedScene, noise: FloatArray, used: BoolArray) -> BinWeights:
    """trust = SNR / (1 + SNR) / variance: the Wiener factor of H, over the bin's residual variance."""
    coverage = fitted.coverage[:, None]
    per_noise = (used[:, None] / noise).astype(np.float32)
    variance = np.tensordot(per_noise, fitted.residual_power, 2) / _freedom(data, fitted)[used].sum()
    variance = np.maximum(variance, _LEAST_VARIANCE_SHARE * variance.max())
    snr = data.echo_to_noise * coverage
    trust = (snr / (1 + snr) / variance).astype(np.float32)
    echo_power = power(fitted.scene) - variance / coverage * (coverage > TINY)
    share = np.maximum(fitted.coverage @ (trust * echo_power), 0)
    return BinWeights(variance, trust, echo_power, share / max(share.sum(), TINY))


def _delay_derivative(data: LineChirps, scene: ComplexArray) -> ComplexArray:
    """H' = FFT(t IFFT(H)): how H changes with a delay, in units of its rms phase along the chirp."""
    beat = data.chirp.beat_rad_per_m
    whole = np.zeros((len(scene), len(beat)), np.complex64)
    whole[:, data.bins] = scene
    return np.asarray(fft.fft(fft.ifft(whole) * (beat / beat.std()).astype(np.float32))[:, data.bins])


def _information(sums: Sums, fitted: SharedScene, bins: BinWeights, slope: ComplexArray) -> FloatArray:
    """The normal matrix of (channel phases, stop phases, channel delays), with H eliminated."""

    def energy(bin_power: FloatArray) -> FloatArray:
        return np.asarray(np.sum(bins.trust * bin_power, axis=1, dtype=float))

    level = np.maximum(energy(bins.echo_power), 0)  # sum trust |H|^2
    sloping = energy(power(slope) - power(fitted.scene) + bins.echo_power)  # sum trust |H'|^2
    sloping = np.maximum(sloping, _LEAST_SLOPE_SHARE * level)
    bound = _MAX_CORRELATION * np.sqrt(level * sloping)
    mixed = np.clip(energy((slope * fitted.scene.conj()).real), -bound, bound)  # sum trust Re H' conj(H)
    phases = _schur_block(sums.by_phase, sums.by_phase, level, sums.by_point, fitted)
    cross = _schur_block(sums.by_phase, sums.by_delay, mixed, sums.by_point, fitted)
    delays = _schur_block(sums.by_delay, sums.by_delay, sloping, sums.by_point, fitted)
    information = np.block([[phases, cross], [cross.T, delays]])
    return np.asarray(information + _RIDGE * (np.diag(information).mean() + TINY) * np.eye(len(information)))


def _schur_block(
    left: sparse.csr_array,
    right: sparse.csr_array,
    energy: FloatArray,
    by_point: sparse.csr_array,
    fitted: SharedScene,
) -> FloatArray:
    """L diag(w e) R' - (L diag(w) B') diag(e / coverage) (B diag(w) R'), where B sums by point."""
    direct = left.multiply(fitted.weights * (energy @ by_point)) @ right.T
    left_at, right_at = ((side.multiply(fitted.weights) @ by_point.T).toarray() for side in (left, right))
    return np.asarray(direct.toarray() - (left_at * (energy / fitted.coverage)) @ right_at.T)


def _gradient(
    data: LineChirps, sums: Sums, fitted: SharedScene, bins: BinWeights, slope: ComplexArray
) -> ComplexArray:
    """sum trust conj(g d H) residual for g and d, and the same with H' for the delays."""
    probes = (np.stack([fitted.scene, slope], axis=-1) * bins.trust[..., None]).conj()
    stops = zip(fitted.residual, data.points, strict=True)
    scores = np.array([np.matmul(residual[:, None], probes[at])[:, 0] for residual, at in stops])
    along, sloping = (scores * fitted.matched[..., None]).reshape(-1, 2).T
    return np.asarray(np.r_[sums.by_phase @ along, sums.by_delay @ sloping])


def _step(data: LineChirps, unknowns: Unknowns, information: FloatArray, gradient: ComplexArray) -> Unknowns:
    """step = information^-1 gradient: its imaginary part for phases and delays, its real part for gains."""
    n_channels = len(unknowns.log_gains)
    n_phases = len(gradient) - n_channels
    turn_rad = np.linalg.solve(information, gradient.imag)
    growth = np.linalg.solve(information[:n_phases, :n_phases], gradient[:n_phases].real)
    change = limited(growth, _MAX_STEP_NEPERS) + 1j * limited(turn_rad[:n_phases], _MAX_STEP_RAD)
    delay_rad = limited(turn_rad[n_phases:], _MAX_DELAY_STEP_RAD)
    return replace(
        unknowns,
        log_gains=unknowns.log_gains + change[:n_channels],
        log_stops=unknowns.log_stops + change[n_channels:],
        bias_m=unknowns.bias_m + (delay_rad - delay_rad.mean()) / data.chirp.beat_rad_per_m.std(),
    )


def _with_directions(data: LineChirps, unknowns: Unknowns, fitted: SharedScene, bins: BinWeights) -> Unknowns:
    """Each bin's mean sin^2 of azimuth, from H's own spectrum along the rail, less its noise."""
    window, n_angles = hann(len(fitted.scene)), 2 * len(fitted.scene)
    noise = (window**2 * (fitted.coverage > TINY)) @ (bins.variance / fitted.coverage[:, None])
    spectrum = power(fft.fft(fitted.scene * window[:, None], n_angles, axis=0)) - noise
    spectrum = spectrum / np.maximum(spectrum.sum(axis=0), TINY)
    sines = -fft.fftfreq(n_angles) * data.chirp.wavelength_m / (2 * data.pitch_m)
    sine_squared = np.clip(sines**2 @ spectrum, 0, _MAX_SINE_SQUARED)
    return replace(unknowns, sine_squared=sine_squared)


def _has_settled(
    data: LineChirps, before: Unknowns, after: Unknowns, information: FloatArray, bins: BinWeights
) -> bool:
    change = after.log_gains - before.log_gains
    delay_rad = (after.bias_m - before.bias_m) * data.chirp.beat_rad_per_m.std()
    moved_rad = np.median(np.abs(change - change.mean()) + np.abs(delay_rad))
    precision_rad = np.median(np.diag(information)[: len(change)]) ** -0.5
    turned = abs(bins.share @ (after.sine_squared - before.sine_squared))
    return bool(moved_rad < precision_rad + _SETTLED_RAD and turned < _SETTLED_SINE_SQUARED)
