"""mmwave-cli's TOML. The original has one profile and a fixed TX order; its forks add tables for both."""

import tomllib
from dataclasses import replace

import numpy as np

from drivers.formats.configs.forms import (
    ADC_BITS,
    ADC_IS_COMPLEX,
    COMPLEX_2X,
    FLAG,
    PACKET_FORMATS,
    AnyCase,
    code_of,
    meaning_of,
)
from drivers.formats.configs.mmwave_json import VARIATIONS
from drivers.formats.configs.radar_config import (
    CASCADE_TX_ORDER,
    TX_PER_CHIP,
    ChirpTable,
    Layout,
    Profile,
    RadarConfig,
    whole,
)
from labcal import InputError

_N_CHIPS = 4
_DEVICES = tuple(f"device{number + 1}" for number in range(_N_CHIPS))
_COUNTS = "numChirps", "numChirpsPerFrame"
_CHIRP_KEYS = {"profileIdPerChirp", "txAntennaTable", "startIdx", "endIdx", *_COUNTS, *_DEVICES, *VARIATIONS}
_OPTIONAL = {
    "rxGain": "rx_gain_db",
    "numFrames": "frames_asked",
    "framePeriodicity": "frame_period_ms",
    "rxChannelEn": "rx_per_chip",
    "adcOutFmt": "adc",
    "iqSwapSel": "iq_swap",
}


def parse_mmwave_cli_toml(text: str) -> RadarConfig:
    document = AnyCase(tomllib.loads(text))
    mimo = document["mimo"]
    profile, frame, chirps = mimo["profile"], mimo["frame"], mimo.get("chirp", {})
    # The forks agree on the names of the sample format's keys, but not on which table holds them.
    tables = [one for one in (*document.values(), *mimo.values()) if isinstance(one, AnyCase)]
    anywhere = AnyCase({key: value for one in tables for key, value in one.items()})
    table = ChirpTable(_profiles(profile))
    n_chirps = _add_chirps(table, chirps)
    rx_masks = _rx_masks(anywhere.get("rxChannelEn", 0xF))
    if len(rx_masks) > 1:
        table.obstacles.append("the chips differ in their receivers")
    if "radar_enabled" in mimo and mimo["radar_enabled"] != [1] * _N_CHIPS:
        table.obstacles.append("not all four chips are enabled")
    layout = Layout(
        rx_mask=max(rx_masks),
        is_complex=meaning_of("adcOutFmt", anywhere.get("adcOutFmt", 1), ADC_IS_COMPLEX),
        has_image_band=whole(anywhere.get("adcOutFmt", 1)) == COMPLEX_2X,
        adc_bits=meaning_of("adcBits", anywhere.get("adcBits", 2), ADC_BITS),
        iq_swap=meaning_of("iqSwapSel", anywhere.get("iqSwapSel", 0), FLAG),
        interleaved=not meaning_of("chInterleave", anywhere.get("chInterleave", 0), FLAG),
        packed=meaning_of("dataPackaging", anywhere.get("dataPackaging", 0), FLAG),
        packet_format=meaning_of("transferFmtPkt0", anywhere.get("transferFmtPkt0", 1), PACKET_FORMATS),
    )
    config = table.frame(
        whole(frame.get("chirpStartIdx", frame.get("startChirp", 0))),
        whole(frame.get("chirpEndIdx", frame.get("endChirp", n_chirps - 1))),
        n_loops=whole(frame["numLoops"]),
        n_frames=whole(frame.get("numFrames", 0)),
        period_s=float(frame.get("framePeriodicity", 0)) / 1e3,
        layout=layout,
    )
    config = replace(config, frame_order="repack")
    return config.leaving_out(*(name for key, name in _OPTIONAL.items() if key not in anywhere))


def _profiles(profile: AnyCase) -> dict[int, Profile]:
    """One for each idle time."""
    keys = "startFrequency", "adcStartTime", "rampEndTime", "frequencySlope", "adcSamplingFrequency"
    start, adc_start, ramp_end, slope, rate = (float(profile[key]) for key in keys)
    n_samples, gain = whole(profile["numAdcSamples"]), whole(profile.get("rxGain", 0))
    return {
        number: Profile.from_ti_units(start, float(idle), adc_start, ramp_end, slope, n_samples, rate, gain)
        for number, idle in enumerate(profile.get("idleTimes") or [profile["idleTime"]])
    }


def _rx_masks(given: object) -> set[int]:
    masks = np.ravel(np.array(given, object)).tolist()
    if len(masks) not in (1, _N_CHIPS):
        raise InputError(f"rxChannelEn has {len(masks)} numbers, where it should have 1 or {_N_CHIPS}")
    return set(map(whole, masks))


def _add_chirps(table: ChirpTable, chirps: AnyCase) -> int:
    """Returns how many there are."""
    if strange := set(chirps) - set(map(str.lower, _CHIRP_KEYS)):
        raise InputError(f"labcal does not know what {min(strange)!r} does to the chirps")
    masks = _tx_masks(chirps)
    profile_ids = chirps.get("profileIdPerChirp", [0] * len(masks[0]))
    first = code_of("startIdx", chirps.get("startIdx", 0), [0])
    counts = {len(profile_ids), *map(len, masks), *(whole(chirps[key]) for key in _COUNTS if key in chirps)}
    if "endIdx" in chirps:
        counts.add(whole(chirps["endIdx"]) - first + 1)
    if len(counts) > 1:
        raise InputError(f"[mimo.chirp] gives both {min(counts)} and {max(counts)} as the number of chirps")
    varied = any(float(chirps.get(key, 0)) for key in VARIATIONS)
    for chip, row in enumerate(masks):
        for slot, (mask, number) in enumerate(zip(row, profile_ids, strict=True)):
            table.add_chirps(chip, slot, slot, whole(number), mask, varied)
    return counts.pop()


def _tx_masks(chirps: AnyCase) -> list[list[int]]:
    """(chip, chirp), from three flags a chirp, or from the number of its TX with -1 for none."""
    if any(name in chirps for name in _DEVICES):
        if "txAntennaTable" in chirps:
            raise InputError("it has both a txAntennaTable and tables for device1 to device4")
        return [[_mask_of_flags(name, flags) for flags in chirps[name]] for name in _DEVICES]
    usual = [
        [tx % TX_PER_CHIP if tx // TX_PER_CHIP == chip else -1 for tx in CASCADE_TX_ORDER]
        for chip in range(_N_CHIPS)
    ]
    rows = chirps.get("txAntennaTable", usual)
    if len(rows) != _N_CHIPS:
        raise InputError(f"txAntennaTable has {len(rows)} rows, where it should have one for each of 4 chips")
    masks = {-1: 0} | {tx: 1 << tx for tx in range(TX_PER_CHIP)}
    return [[meaning_of("a TX of txAntennaTable", tx, masks) for tx in row] for row in rows]


def _mask_of_flags(name: str, flags: list[object]) -> int:
    if len(flags) != TX_PER_CHIP:
        raise InputError(f"a row of {name} has {len(flags)} numbers, where it should have {TX_PER_CHIP}")
    return sum(code_of(f"a TX flag of {name}", flag, FLAG) << tx for tx, flag in enumerate(flags))
