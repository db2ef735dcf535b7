"""Configurations in lines of text: the SDK's `.cfg`, Studio's log, mmwave-cli's TOML, ColoRadar's."""

import re
import tomllib
from dataclasses import replace

from drivers.formats.configs.radar_config import (
    CASCADE_TX_ORDER,
    ChirpTable,
    Layout,
    Profile,
    RadarConfig,
    whole,
)
from labcal import InputError

_BITS = {0: 12, 1: 14, 2: 16}


def _profile(values: list[float]) -> Profile:
    """`profileCfg` and the log's `ProfileConfig` share this order."""
    _, start, idle, adc_start, ramp_end, _, _, slope, _, n_samples, rate, _, _, gain = values[:14]
    return Profile.from_ti_units(start, idle, adc_start, ramp_end, slope, whole(n_samples), rate, whole(gain))


def _add_chirps(table: ChirpTable, chip: int, values: list[float]) -> None:
    first, last, profile, *variations, tx_mask = values[:8]
    if len(values) < 8:
        raise InputError("a chirp line has fewer than 8 numbers")
    table.add_chirps(chip, whole(first), whole(last), whole(profile), whole(tx_mask), any(variations))


def parse_sdk_cfg(text: str) -> RadarConfig:
    table, last = ChirpTable(), dict[str, list[float]]()
    for words in filter(None, (line.partition("%")[0].split() for line in text.split("\n"))):
        if words[0] == "flushCfg":
            table = ChirpTable()
        elif words[0] in (
            "profileCfg",
            "chirpCfg",
            "frameCfg",
            "channelCfg",
            "adcCfg",
            "adcbufCfg",
            "bpmCfg",
            "advFrameCfg",
        ):
            last[words[0]] = values = [float(word) for word in words[1:]]
            if words[0] == "profileCfg":
                table.profiles[whole(values[0])] = _profile(values)
            elif words[0] == "chirpCfg":
                _add_chirps(table, 0, values)
    if "advFrameCfg" in last:
        table.obstacles.append("it uses advanced frames")
        last.setdefault("frameCfg", [0, 0, 1, 0, 0])
    if last.get("bpmCfg", [0, 0])[1]:
        table.obstacles.append("chirps are phase-coded")
    *_, is_real, swapped, _, _ = last.get("adcbufCfg", [0, 0, 1, 1])
    bits, adc_format = last.get("adcCfg", [2, 1])[:2]
    layout = Layout(
        n_chips=1,
        n_lanes=2,
        rx_mask=whole(last["channelCfg"][0]),
        is_complex=adc_format in (1, 2) and not is_real,
        adc_bits=_BITS[whole(bits)],
        iq_swap=bool(swapped),
    )
    first, final, n_loops, n_frames = map(whole, last["frameCfg"][:4])
    return table.frame(
        first, final, n_loops=n_loops, n_frames=n_frames, period_s=last["frameCfg"][4] / 1e3, layout=layout
    )


def parse_studio_log(text: str) -> RadarConfig:
    """A log holds all since Studio started; the settings in force at the last `SensorStart` apply."""
    before_start = text.rpartition("API:SensorStart")[0]
    text = before_start if "API:FrameConfig" in before_start else text
    is_cascade = re.findall(r"API:select_capture_device,(\w+)", text)[-1:] == ["TDA2XX"]
    chip_name = "".join(re.findall(r"API:select_chip_version,(\w+)", text)[-1:])
    unit_hz = (2.7e9 if re.search("6[48]43", chip_name) else 3.6e9) / 2**26
    table, last, chip = ChirpTable(), dict[str, list[float]](), 0
    calls = r"API:((?:Profile|Chirp|Frame|DataFmt|Lane|(?i:BPM)Chirp)Config),(.*)"
    for name, arguments in re.findall(calls, text):
        values = [float(word) for word in arguments.strip().strip(",").split(",")]
        if name == "ProfileConfig":
            scales = 1, unit_hz / 1e9, 0.01, 0.01, 0.01, 1, 1, unit_hz * 900 / 1e6
            scaled = [code * scale for code, scale in zip(values, scales, strict=False)]
            table.profiles[whole(values[0])] = _profile([*scaled, *values[len(scales) :]])
        elif name == "ChirpConfig":
            # A cascade's log has no chip numbers: each chip's run of chirps begins where the indices restart.
            chip = (chip + (is_cascade and values[0] <= last.get(name, [0, -1])[1])) % 4
            _add_chirps(table, chip, values)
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
        adc_bits=_BITS[bits],
        iq_swap=bool(swapped),
        interleaved=not separate,
    )
    first, final, n_frames, n_loops, period = map(whole, last["FrameConfig"][:5])
    return table.frame(
        first, final, n_loops=n_loops, n_frames=n_frames, period_s=period * 5e-9, layout=layout
    )


def parse_mmwave_cli_toml(text: str) -> RadarConfig:
    mimo = tomllib.loads(text)["mimo"]
    profile, frame = mimo["profile"], mimo["frame"]
    keys = (
        "startFrequency",
        "idleTime",
        "adcStartTime",
        "rampEndTime",
        "frequencySlope",
        "adcSamplingFrequency",
    )
    start, idle, adc_start, ramp_end, slope, rate = (float(profile[key]) for key in keys)
    n_samples, gain = whole(profile["numAdcSamples"]), whole(profile.get("rxGain", 0))
    table = ChirpTable(
        {0: Profile.from_ti_units(start, idle, adc_start, ramp_end, slope, n_samples, rate, gain)}
    )
    table.add_turns(CASCADE_TX_ORDER, n_chips=4)
    layout = Layout(rx_mask=whole(mimo.get("channel", {}).get("rxChannelEn", 0xF)))
    n_loops, n_frames, period_ms = (
        whole(frame["numLoops"]),
        whole(frame.get("numFrames", 0)),
        frame.get("framePeriodicity", 0),
    )
    return table.frame(
        0, 11, n_loops=n_loops, n_frames=n_frames, period_s=float(period_ms) / 1e3, layout=layout
    )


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
    warning = "adc_start_time and ramp_end_time are in wrong units; read as {:g} us and {:g} us.".format(
        *mended
    )
    return config if mended == (adc_start_us, ramp_end_us) else replace(config, warnings=(warning,))
