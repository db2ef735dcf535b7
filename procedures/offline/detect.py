"""The targets in one frame of a recorded capture."""

from dataclasses import dataclass, field, replace
from os import PathLike

import numpy as np

from labcal import AntennaArray, Calibration, ChannelErrors, InputError, Quality, Waveform, processing
from labcal.arrays import ComplexArray
from labcal.diagnostics.artefacts import near_motion_m, spurs_m
from labcal.diagnostics.echoes import spur_warning
from labcal.dsp.bursts import interference_finding, without_bursts
from labcal.dsp.spectrum import LEAKAGE_RANGE_M
from labcal.results.contents import BIAS_LEFT_IN
from procedures.offline.correction import CalibrationSource, load_for, pair, require_calibration_for
from procedures.offline.recording import ReadOptions
from procedures.offline.upkeep import kept_up_for_capture
from procedures.progress import log


@dataclass(frozen=True, eq=False)
class Detections:
    """The targets, and the calibrated (loop, tx, rx, sample) frame that they were found in.

    `processor` and `raw` give more of the same frame, such as `processor.cube(raw)`.
    """

    targets: list[processing.Target]
    frame: ComplexArray = field(repr=False)
    waveform: Waveform = field(repr=False)
    array: AntennaArray
    processor: processing.Processor | None = field(default=None, repr=False)
    raw: ComplexArray | None = field(default=None, repr=False)


def detect(
    capture: str | PathLike[str],
    calibration: CalibrationSource | None,
    *,
    frame: int | None = None,
    monostatic: bool = False,
    refresh: bool = False,
    reading: ReadOptions | None = None,
) -> Detections:
    """Range, velocity and direction of the targets in one frame: the first settled one, unless named.

    `refresh` first renews the chips from that frame and the next few.
    """
    require_calibration_for(refresh, calibration)
    paired = pair(capture, calibration, reading)
    config = paired.capture.config
    if frame in paired.capture.damaged_frames:
        raise InputError(
            f"Frame {frame} of {capture} is zero-filled where packets were lost. Choose another."
        )
    raw = paired.capture.frame(paired.capture.settled_frames[0] if frame is None else frame)
    raw, n_bursts = without_bursts(raw)
    if n_bursts:
        log.warning(interference_finding(n_bursts, len(raw) * len(config.waveform.tx_order)))
    chirp = config.waveform.chirp
    if calibration:
        used = replace(load_for(calibration, chirp, paired.radar), array=paired.array)
        used = kept_up_for_capture(used, paired.capture, frame, refresh, paired.radar).calibration
        if not used.range_bias_is_absolute:
            log.info(BIAS_LEFT_IN)
    else:
        used = _no_calibration(paired.array, config.waveform)
        log.warning("With no calibration, azimuths mean little and ranges carry the board's bias.")
    if config.waveform.n_loops > 1 and not config.waveform.idle_s:
        log.warning(
            "The configuration gives no idle time, so velocities are overstated. Add idle_us and ramp_end_us."
        )
    targets = processing.detect(
        used.without_constant_errors(raw, chirp),
        config.waveform,
        paired.array,
        monostatic=monostatic,
        is_calibrated=bool(calibration),
        response=used.bin_response(chirp),
    )
    if len(false_m := spurs_m(raw[0], chirp)):
        log.warning("%s Spurs are left out of the list.", spur_warning(false_m[0]))
        bias_m = used.board_response.common_bias_m
        targets = [
            one for one in targets if np.abs(false_m - bias_m - one.range_m).min() > chirp.range_resolution_m
        ]
    targets = [target for target in targets if target.range_m < config.max_range_m]
    if (near_m := near_motion_m(raw, chirp, used.board_response.common_bias_m)) is not None:
        log.warning(
            "A strong echo moves at %.2f m. It is not listed, as detect looks no nearer than %g m.",
            near_m,
            LEAKAGE_RANGE_M,
        )
    elif not targets:
        log.warning("No target stands out. detect looks no nearer than %g m.", LEAKAGE_RANGE_M)
    processor = processing.Processor(used, config.waveform)
    return Detections(targets, used.apply(raw, chirp), config.waveform, paired.array, processor, raw)


def _no_calibration(array: AntennaArray, waveform: Waveform) -> Calibration:
    return Calibration(
        method="none",
        reference_frequency_hz=waveform.chirp.reference_frequency_hz,
        channels=ChannelErrors(*np.zeros((3, *array.shape))),
        quality=Quality("pass"),
        array=array,
    )
