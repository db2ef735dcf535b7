"""Configurations in lines of text: Studio's log, mmwave-cli's TOML and ColoRadar's."""

import re
import tomllib
from dataclasses import replace

import numpy as np

from drivers.formats.configs.radar_config import (
    ADC_BITS,
    CASCADE_TX_ORDER,
    TX_PER_CHIP,
    ChirpTable,
    Layout,
    Profile,
    RadarConfig,
    whole,
)
from labcal import InputError


def profile_of(values: list[float]) -> Profile:
    """`profileCfg` and the log's `ProfileConfig` share this order."""
    _, start, idle, adc_start, ramp_end, _, _, slope, _, n_samples, rate, _, _, gain = values[:14]
    return Profile.from_ti_units(start, idle, adc_start, ramp_end, slope, whole(n_samples), rate, whole(gain))


def add_chirp_line(table: ChirpTable, chip: int, values: list[float]) -> None:
    first, last, profile, *variations, tx_mask = values[:8]
    if len(values) < 8:
        raise InputError("a chirp line has fewer than 8 numbers")
    table.add_chirps(chip, whole(first), whole(last), whole(profile), whole(tx_mask), any(variations))


def parse_studio_log(text: str) -> RadarConfig:
    """A log holds all since Studio started; the settings in force at the last `SensorStart` apply."""
    # A log that was begun late names no capture device. But only a cascade starts four chips in a row.
    starts_four = re.search(r"(?:API:SensorStart(?:(?!API:(?:Sensor|FrameConfig)).)*){4}", text, re.DOTALL)
    before_start = text.rpartition("API:SensorStart")[0]
    text = before_start if "API:FrameConfig" in before_start else text
    devices = re.findall(r"API:select_capture_device,(\w+)", text)
    is_cascade = (
        devices[-1] == "TDA2XX" if devices else bool(starts_four) and text.count("API:ChirpConfig,0,") >= 4
    )
    chip_name = "".join(re.findall(r"API:select_chip_version,(\w+)", text)[-1:])
    unit_hz = (2.7e9 if re.search("6[48]43", chip_name) else 3.6e9) / 2**26
    table, last, chip = ChirpTable(), dict[str, list[float]](), 0
    calls = r"API:((?:Profile|Chirp|Frame|DataFmt|Lane|(?i:BPM)Chirp)Config),(.*)"
    for name, arguments in re.findall(calls, text):
        values = [float(word) for word in arguments.strip().strip(",").split(",")]
        if name == "ProfileConfig":
            scales = 1, unit_hz / 1e9, 0.01, 0.01, 0.01, 1, 1, unit_hz * 900 / 1e6
            scaled = [code * scale for code, scale in zip(values, scales, strict=False)]
            table.profiles[whole(values[0])] = profile_of([*scaled, *values[len(scales) :]])
        elif name == "ChirpConfig":
            # A cascade's log has no chip numbers: each chip's run of chirps begins where the indices restart.
            chip = (chip + (is_cascade and values[0] <= last.get(name, [0, -1])[1])) % 4
            add_chirp_line(table, chip, values)
        elif name == "FrameConfig":
            chip, last["ChirpConfig"] = 0, [0, -1]
        elif name.upper().startswith("BPM") and any(values[2:]):
            table.add_phase_coding(whole(values[0]), whole(values[1]))
        last[name] = values
    rx_mask, bits, adc_format, swapped, separate = map(whole, last["DataFmtConfig"][:5])
    layout = Layout(
        n_chips=4 if is_cascade else 1,
        n_lanes=whole(last.get("LaneConfig", [15])[0]).bit_count(),
        rx_mask=rx_mask,
        is_complex=adc_format in (1, 2),
        adc_bits=ADC_BITS[bits],
        iq_swap=bool(swapped),
        interleaved=not separate,
    )
    first, final, n_frames, n_loops, period = map(whole, last["FrameConfig"][:5])
    return table.frame(
        first, final, n_loops=n_loops, n_frames=n_frames, period_s=period * 5e-9, layout=layout
    )


def parse_mmwave_cli_toml(text: str) -> RadarConfig:
    """The original has one profile and a fixed TX order.

    A fork has a profile per idle time, and a TX table.
    """
    mimo = tomllib.loads(text)["mimo"]
    profile, frame, chirps = mimo["profile"], mimo["frame"], mimo.get("chirp", {})
    if strange := set(chirps) - {"numChirps", "profileIdPerChirp", "txAntennaTable"} or set(mimo) - {
        "profile",
        "frame",
        "channel",
        "chirp",
    }:
        raise InputError(f"labcal does not know what {min(strange)!r} does to the chirps")
    keys = "startFrequency", "adcStartTime", "rampEndTime", "frequencySlope", "adcSamplingFrequency"
    start, adc_start, ramp_end, slope, rate = (float(profile[key]) for key in keys)
    n_samples, gain, table = whole(profile["numAdcSamples"]), whole(profile.get("rxGain", 0)), ChirpTable()
    for number, idle in enumerate(profile.get("idleTimes") or [profile["idleTime"]]):
        table.profiles[number] = Profile.from_ti_units(
            start, float(idle), adc_start, ramp_end, slope, n_samples, rate, gain
        )
    if rows := chirps.get("txAntennaTable"):
        profile_ids = chirps.get("profileIdPerChirp", [0] * len(rows[0]))
        for chip, row in enumerate(rows):
            for slot, (tx, number) in enumerate(zip(map(whole, row), profile_ids, strict=True)):
                table.add_chirps(
                    chip, slot, slot, whole(number), 0 if tx < 0 else 1 << tx % TX_PER_CHIP, varied=False
                )
    else:
        table.add_turns(CASCADE_TX_ORDER, n_chips=4)
    rx_masks = set(map(whole, np.ravel(mimo.get("channel", {}).get("rxChannelEn", 0xF)).tolist()))
    if len(rx_masks) > 1:
        table.obstacles.append("the chips differ in their receivers")
    config = table.frame(
        whole(frame.get("chirpStartIdx", 0)),
        whole(frame.get("chirpEndIdx", len(rows[0]) - 1 if rows else len(CASCADE_TX_ORDER) - 1)),
        n_loops=whole(frame["numLoops"]),
        n_frames=whole(frame.get("numFrames", 0)),
        period_s=float(frame.get("framePeriodicity", 0)) / 1e3,
        layout=Layout(rx_mask=max(rx_masks)),
    )
    optional = {"rxGain": "rx_gain_db", "numFrames": "frames_asked", "framePeriodicity": "frame_period_ms"}
    unstated = frozenset(name for key, name in optional.items() if key not in profile | frame)
    return replace(config, unstated=unstated, frame_order="repack")


def parse_coloradar_waveform(text: str) -> RadarConfig:
    values = {key: float(value) for key, value in re.findall(r"^(\w+)[ \t]+(\S+)", text, re.MULTILINE)}
    adc_start_us, ramp_end_us = values["adc_start_time"] * 1e6, values["ramp_end_time"] * 1e6
    # The published cascade file gives one of these in microseconds, and converts the other twice.
    mended = (
        adc_start_us / (1e6 if adc_start_us > 1e3 else 1),
        ramp_end_us * (1e6 if ramp_end_us < 1e-3 else 1),
    )
    ramp = (
        values["start_frequency"] / 1e9,
        values["idle_time"] * 1e6,
        *mended,
        values["frequency_slope"] / 1e12,
    )
    n_samples, rate_ksps = whole(values["num_adc_samples_per_chirp"]), values["adc_sample_frequency"] / 1e3
    table = ChirpTable({0: Profile.from_ti_units(*ramp, n_samples, rate_ksps, 0)})
    tx_order, n_chips = {12: (CASCADE_TX_ORDER, 4), 3: ((0, 2, 1), 1)}[whole(values["num_tx"])]
    table.add_turns(tx_order, n_chips)
    n_loops = whole(values["num_chirps_per_frame"])
    config = table.frame(
        0, len(tx_order) - 1, n_loops=n_loops, n_frames=0, period_s=0, layout=Layout(n_chips=n_chips)
    )
    config = replace(
        config, unstated=frozenset({"rx_gain_db", "frames_asked", "frame_period_ms"}), frame_order="coloradar"
    )
    warning = "adc_start_time and ramp_end_time are in wrong units; read as {:g} us and {:g} us.".format(
        *mended
    )
    return config if mended == (adc_start_us, ramp_end_us) else replace(config, warnings=(warning,))
