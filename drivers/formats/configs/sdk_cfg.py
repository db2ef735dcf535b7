"""The mmWave SDK's `.cfg`. Its commands change their form between SDKs, so each line's form is checked."""

from dataclasses import replace

from drivers.formats.configs.radar_config import ADC_BITS, ChirpTable, Layout, RadarConfig, whole
from drivers.formats.configs.ti_text import add_chirp_line, profile_of
from labcal import InputError

# How many numbers each command has, in the SDKs that labcal knows.
_FORMS = {
    "profileCfg": (14,),
    "chirpCfg": (8,),
    "frameCfg": (7, 8, 9),
    "channelCfg": (3, 5),
    "adcCfg": (2,),
    "adcbufCfg": (4, 5),
    "bpmCfg": (4,),
    "lvdsStreamCfg": (4,),
}
_CLASSIC_FRAME_NUMBERS = 7
_SET_BY = {"adcCfg": ("adc",), "adcbufCfg": ("iq_swap", "lanes")}


def parse_sdk_cfg(text: str) -> RadarConfig:
    table, last = ChirpTable(), dict[str, list[float]]()
    for name, *words in filter(None, (line.partition("%")[0].split() for line in text.split("\n"))):
        if name == "testFmkCfg":  # TI's LVDS stream firmware has this name for it.
            name = "adcbufCfg"
        if name == "flushCfg":
            table = ChirpTable()
        elif name == "advFrameCfg":
            table.obstacles.append("it uses advanced frames")
            last.setdefault("frameCfg", [0, 0, 1, 0, 0, 1, 0])
        elif name in _FORMS:
            if len(words) not in _FORMS[name]:
                raise InputError(
                    f"{name} has {len(words)} numbers, where the SDKs that labcal knows have "
                    f"{' or '.join(map(str, _FORMS[name]))}"
                )
            last[name] = values = [float(word) for word in words]
            if name == "profileCfg":
                table.profiles[whole(values[0])] = profile_of(values)
            elif name == "chirpCfg":
                add_chirp_line(table, 0, values)
    layout = _layout(last)
    obstacles = {
        "chirps are phase-coded": last.get("bpmCfg", [0, 0])[1],
        "its samples come with LVDS headers": last.get("lvdsStreamCfg", [0, 0])[1],
        "it is for a cascade of two chips": layout.n_chips > 1,
    }
    table.obstacles += [text for text, applies in obstacles.items() if applies]
    first, final, n_loops, n_frames = map(whole, last["frameCfg"][:4])
    period_s = _period_ms(last["frameCfg"], table) / 1e3
    config = table.frame(first, final, n_loops=n_loops, n_frames=n_frames, period_s=period_s, layout=layout)
    missing = [name for name in _SET_BY if name not in last]
    return replace(
        config,
        warnings=tuple(f"It has no {name}, so the SDK's usual sample format is assumed." for name in missing),
        unstated=frozenset(setting for name in missing for setting in _SET_BY[name]),
    )


def _period_ms(frame: list[float], table: ChirpTable) -> float:
    """The AWR2944's and AM273x's SDKs put the number of samples before it."""
    if len(frame) == _CLASSIC_FRAME_NUMBERS:
        return frame[4]
    if frame[4] not in {profile.chirp.n_samples for profile in table.profiles.values()}:
        raise InputError(
            f"frameCfg has {len(frame)} numbers, but its fifth is not the profile's number of samples"
        )
    return frame[5]


def _layout(last: dict[str, list[float]]) -> Layout:
    *_, is_real, swapped, is_separate, _ = last.get("adcbufCfg", [0, 1, 1, 1])
    bits, adc_format = last.get("adcCfg", [2, 1])
    return Layout(
        n_chips=2 if any(last["channelCfg"][3:]) else 1,
        # With the classic SDK only the xWR1443 interleaves its receivers, and it has four lanes.
        n_lanes=2 if is_separate or len(last["frameCfg"]) > _CLASSIC_FRAME_NUMBERS else 4,
        rx_mask=whole(last["channelCfg"][0]),
        is_complex=adc_format in (1, 2) and not is_real,
        adc_bits=ADC_BITS[whole(bits)],
        iq_swap=bool(swapped),
    )
