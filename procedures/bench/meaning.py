"""A bench file's settings in the core's terms."""

import labcal
from drivers.formats.configs.radar_config import CASCADE_TX_ORDER
from drivers.rail.table import rail_driver
from labcal import AntennaArray, Chirp, MethodOptions, Waveform
from labcal.methods.method import Needs
from labcal.methods.table import AUTO, TABLE
from procedures.bench.file import Bench

_RECORDING_ONLY = Needs(advice="Records a sweep, and calibrates nothing.")


def waveform_of(bench: Bench) -> Waveform:
    chirp = bench.chirp
    return Waveform(
        chirp=Chirp(
            start_frequency_hz=chirp.start_ghz * 1e9,
            slope_hz_per_s=chirp.slope_mhz_per_us * 1e12,
            sample_rate_hz=chirp.sample_rate_ksps * 1e3,
            n_samples=chirp.samples,
            adc_start_s=chirp.adc_start_us / 1e6,
        ),
        tx_order=CASCADE_TX_ORDER,
        n_loops=chirp.loops,
        n_frames=chirp.frames,
        idle_s=chirp.idle_us / 1e6,
        ramp_end_s=chirp.ramp_end_us / 1e6,
        frame_period_s=chirp.frame_period_ms / 1e3,
        rx_gain_db=chirp.rx_gain_db,
    )


def array_of(bench: Bench) -> AntennaArray:
    offset_mm = bench.calibration.tx_offset_mm
    return labcal.cascade((offset_mm[0] / 1e3, offset_mm[1] / 1e3)) if offset_mm else labcal.cascade()


def options_of(bench: Bench) -> MethodOptions:
    settings = bench.calibration
    return MethodOptions(
        range_m=settings.range_m,
        target_height_m=settings.height_m,
        far_field_m=settings.far_field_m,
        target_radius_m=settings.radius_m,
    )


def method_of(bench: Bench) -> Needs:
    return {"auto": AUTO, "none": _RECORDING_ONLY, **TABLE}[bench.calibration.method]


def ranges_of_interest_m(bench: Bench) -> tuple[float, float]:
    """Where the echoes that the method uses must lie, and must keep still."""
    return method_of(bench).echo_ranges_m(options_of(bench))


def is_moving(bench: Bench) -> bool:
    """A number or spacing of stops asks for stops, and a stage that is moved by hand has no choice."""
    settings = bench.sweep
    can_cruise = rail_driver(bench.rail).can_cruise
    return settings.mode == "moving" and can_cruise and not settings.stops and not settings.step_mm
