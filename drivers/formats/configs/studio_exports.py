"""TI's `*_param.m` and mmWave Studio's XML, both read as plain data. Nothing in them is run."""

import re

from drivers.formats.configs.forms import (
    ADC_BITS,
    ADC_IS_COMPLEX,
    COMPLEX_2X,
    FLAG,
    AnyCase,
    meaning_of,
    numbers_of,
)
from drivers.formats.configs.radar_config import ChirpTable, Layout, Profile, RadarConfig, whole

_NUMBERS = r"[-+\d.eE, \t]+"
_OPTIONAL = {
    "chirpIdleTime": "idle_us",
    "adcStartTimeConst": "adc_start_us",
    "chirpRampEndTime": "ramp_end_us",
    "framePeriodicty": "frame_period_ms",  # TI's spelling.
    "frameCount": "frames_asked",
    "NumDevices": "chips",
}
_SCALARS = {
    *_OPTIONAL,
    *("numADCSample", "adcSampleRate", "startFreqConst", "chirpSlope"),
    *("nchirp_loops", "numChirpsInLoop", "ADVANCED_FRAME_CONFIG"),
}
_VARIATIONS = "startFreqVar", "freqSlopeVar", "idleTimeVar", "adcStartTimeVar"


def parse_param_m(text: str) -> RadarConfig:
    """What TI's cascade scripts generate: one assignment of numbers a line, in SI units."""
    lines = re.findall(rf"(?m)^[ \t]*(\w+)[ \t]*=[ \t]*\[?({_NUMBERS})\]?[ \t]*;", text)
    lists = AnyCase({name: words.replace(",", " ").split() for name, words in lines})
    values = {name: numbers_of(name, lists[name], [1])[0] for name in _SCALARS if name in lists}
    n_samples = whole(values["numADCSample"])
    rate_hz = values["adcSampleRate"]
    if rate_hz <= 0:
        raise ValueError(f"adcSampleRate cannot be {rate_hz:g}")
    adc_start_s = values.get("adcStartTimeConst", 0)
    times_s = (
        values.get("chirpIdleTime", 0),
        adc_start_s,
        values.get("chirpRampEndTime", adc_start_s + n_samples / rate_hz),
    )
    idle_us, adc_start_us, ramp_end_us = (time_s * 1e6 for time_s in times_s)
    profile = Profile.from_ti_units(
        values["startFreqConst"] / 1e9,
        idle_us,
        adc_start_us,
        ramp_end_us,
        values["chirpSlope"] / 1e12,
        n_samples,
        rate_hz / 1e3,
        0,
    )
    table, tx_order = ChirpTable({0: profile}), [whole(tx) - 1 for tx in lists["TxToEnable"]]
    if not all(0 <= tx < 12 for tx in tx_order) or values.get("numChirpsInLoop", len(tx_order)) != len(
        tx_order
    ):
        raise ValueError("TxToEnable must give one TX from 1 to 12 for each chirp of a loop")
    table.add_turns(tx_order, n_chips=4)
    layout = Layout(n_chips=whole(values.get("NumDevices", 4)))
    if values.get("ADVANCED_FRAME_CONFIG"):
        config = table.without_frame("it uses advanced frames", layout)
    else:
        config = table.frame(
            0,
            len(tx_order) - 1,
            n_loops=whole(values["nchirp_loops"]),
            n_frames=whole(values.get("frameCount", 0)),
            period_s=values.get("framePeriodicty", 0),
            layout=layout,
        )
    missing = [name for key, name in _OPTIONAL.items() if key not in values]
    return config.leaving_out("rx_gain_db", "rx_per_chip", "lanes", "adc", "iq_swap", *missing)


def parse_studio_xml(text: str) -> RadarConfig:
    """It holds the one chirp that was last on Studio's screen, so a frame of several is refused."""

    def section(name: str) -> dict[str, float]:
        body = text.partition(f"<apiname_{name}_cfg>")[2].partition("</apiname_")[0]
        pairs = re.findall(r'name="(\w+)"\s+value="([-+\d.,]+)"', body)
        return {key: float(value.replace(",", ".")) for key, value in pairs}

    def mask(values: dict[str, float], form: str, numbers: range) -> int:
        return sum(1 << bit for bit, number in enumerate(numbers) if values[form.format(number)])

    profile, chirp, frame, adc = map(section, ("profile", "chirp", "frame", "adc"))
    keys = "startFreqConst", "idleTimeConst", "adcStartTimeConst", "rampEndTime", "freqSlopeConst"
    start, idle, adc_start, ramp_end, slope = (profile[key] for key in keys)
    n_samples, gain = whole(profile["numAdcSamples"]), whole(profile["rxGain"])
    table = ChirpTable(
        {
            0: Profile.from_ti_units(
                start, idle, adc_start, ramp_end, slope, n_samples, profile["digOutSampleRate"], gain
            )
        }
    )
    span = whole(chirp["chirpStartIdx"]), whole(chirp["chirpEndIdx"])
    used = whole(frame["fchirpStartIdx"]), whole(frame["fchirpEndIdx"])
    if used[0] < span[0] or used[1] > span[1]:
        raise ValueError(
            "its frame has more chirps than this kind of file holds: export a .mmwave.json instead"
        )
    table.add_chirps(
        0, *span, 0, mask(chirp, "tx{}Enable", range(1, 4)), any(chirp[key] for key in _VARIATIONS)
    )
    n_lanes = mask(section("lvdslane"), "lane{}En", range(1, 5)).bit_count() or 4
    layout = Layout(
        n_chips=1,
        n_lanes=n_lanes,
        rx_mask=mask(section("channel"), "rx{}En", range(4)),
        interleaved=n_lanes == 4,
        is_complex=meaning_of("formatVal", adc["formatVal"], ADC_IS_COMPLEX),
        has_image_band=adc["formatVal"] == COMPLEX_2X,
        adc_bits=meaning_of("bitsVal", adc["bitsVal"], ADC_BITS),
        iq_swap=meaning_of("IQSwap", adc["IQSwap"], FLAG),
    )
    n_loops, n_frames = whole(frame["loopCount"]), whole(frame["frameCount"])
    return table.frame(
        *used, n_loops=n_loops, n_frames=n_frames, period_s=frame["periodicity"] / 1e3, layout=layout
    )
