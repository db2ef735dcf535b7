"""What a joint fit cannot see, added to what it can, and the sidelobes that the total implies."""

import numpy as np

from labcal.arrays import FloatArray, decibels, rms, without_line
from labcal.diagnostics import limits
from labcal.model.chirp import Chirp
from labcal.model.forward import NEPERS_PER_DB
from labcal.model.geometry import AntennaArray
from labcal.results.estimate import Estimate, JointFit
from labcal.results.quality import Findings

# How well each is assumed to be known.
TX_OFFSET_SIGMA_M = 0.6e-3
_HEIGHT_SIGMA_M, _ELEVATION_SIGMA_RAD, _ANTENNA_SIGMA_M, _COMMON_BIAS_SIGMA_M = 0.01, 0.05, 30e-6, 0.03
# Random errors give sidelobes of mean power variance * taper / channels, whose highest is about 4 times that.
_KAISER_NOISE_BANDWIDTH, _PEAK_OVER_MEAN, _KAISER_SIDELOBE_DB = 1.75, 4.0, -66.0


def tx_offset_sensitivity(array: AntennaArray, chirp: Chirp, joint: JointFit) -> FloatArray:
    """Radians of apparent channel error per metre that the TX block lies further along x than assumed."""
    return chirp.wavenumber_rad_per_m * array.baseline_m[..., 0] * (1 - joint.sine**2) / (2 * joint.range_m)


def assess(
    estimate: Estimate, joint: JointFit, array: AntennaArray, chirp: Chirp, findings: Findings
) -> dict[str, float]:
    """Grade the fit's error bars and the total. Returns the budget, in degrees rms over the line."""
    line = array.on_line & estimate.channels.known
    wavenumber, range_m, sine = chirp.wavenumber_rad_per_m, joint.range_m, abs(joint.sine)
    across_m, up_m = array.baseline_m[line][:, :2].T

    def beyond_tilt_deg(phase_rad: FloatArray) -> float:
        return float(np.degrees(rms(without_line(phase_rad, array.virtual_m[line][:, 0]))))

    offset_sigma_m = joint.tx_offset_sigma_m or TX_OFFSET_SIGMA_M
    per_elevation = wavenumber * across_m * up_m * sine / (2 * range_m)
    budget = {
        "tx_offset": beyond_tilt_deg(tx_offset_sensitivity(array, chirp, joint)[line] * offset_sigma_m),
        "antenna_placement": float(np.degrees(wavenumber * np.sqrt(2) * _ANTENNA_SIGMA_M * sine)),
    }
    if estimate.target_m is None:
        budget["scene_elevation"] = beyond_tilt_deg(per_elevation * _ELEVATION_SIGMA_RAD)
        budget["common_range_bias"] = beyond_tilt_deg(
            wavenumber * across_m**2 * _COMMON_BIAS_SIGMA_M / (4 * range_m**2)
        )
    else:
        budget["target_height"] = beyond_tilt_deg(per_elevation * _HEIGHT_SIGMA_M / range_m)
        if (raised_m := np.ptp(array.virtual_m[..., 1])) > 1e-5:
            findings.notes.append(
                f"The target's height was taken as {estimate.target_m[1]:g} m. Each mm of error turns the "
                "channels off the line by up to "
                f"{np.degrees(2 * wavenumber * raised_m * 1e-3 / range_m):.1f} degrees."
            )
    sigma_deg = float(np.degrees(rms(joint.sigma.phase_rad[line])))
    total_deg = float(np.linalg.norm([sigma_deg, *budget.values()]))
    reason = (
        f"The phases are uncertain by {sigma_deg:.1f} degrees. Use stronger echoes, more loops or more stops."
    )
    findings.grade("phase_sigma_deg", sigma_deg, limits.PHASE_SIGMA_DEG, reason)
    reason = f"All told, the phases are uncertain by {total_deg:.1f} degrees. Use a farther target."
    findings.grade("total_phase_error_deg", total_deg, limits.TOTAL_PHASE_ERROR_DEG, reason)
    gain_db = rms(joint.sigma.gain_db[line])
    findings.figures["implied_sidelobe_db"] = implied_sidelobe_db(total_deg, gain_db, int(line.sum()))
    return budget


def implied_sidelobe_db(phase_deg: float, gain_db: float, n_channels: int) -> float:
    """The peak sidelobe, with the Kaiser taper, that random errors of these rms sizes give."""
    variance = np.radians(phase_deg) ** 2 + (gain_db * NEPERS_PER_DB) ** 2
    return max(
        float(decibels(variance * _KAISER_NOISE_BANDWIDTH * _PEAK_OVER_MEAN / n_channels)),
        _KAISER_SIDELOBE_DB,
    )
