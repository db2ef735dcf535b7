"""A valid configuration in each dialect, as lines of numbers whose meaning the tests know by themselves."""

from typing import NamedTuple


class Line(NamedTuple):
    """`forms` name the numbers, one form for each count that is valid. `*name` takes any count."""

    text: str
    numbers: tuple = ()
    forms: tuple = ()
    separator: str = " "

    def written(self):
        return self.text.replace("@", self.separator.join(map(str, self.numbers)))

    def meaning(self):
        """None if no form has this many numbers."""
        for form in self.forms:
            if form.startswith("*"):
                return {form[1:]: self.numbers}
            if len(form.split()) == len(self.numbers):
                return dict(zip(form.split(), self.numbers, strict=True))
        return None if self.forms else {}


class Dialect(NamedTuple):
    """`scales` turn its numbers into GHz, us, MHz/us, ksps and ms."""

    file_name: str
    lines: list
    scales: dict = {}  # noqa: RUF012

    def written(self):
        return "".join(line.written() + "\n" for line in self.lines)


PROFILE = "profile start idle adc_start ramp _ _ slope _ samples rate _ _ gain"
CHIRP = "chirp_first chirp_last chirp_profile vary1 vary2 vary3 vary4 chirp_tx"
FRAME = "first last loops frames"


def sdk(adc, buffer, frame, tx_masks):
    buffer_forms = "real swap separate _", "subframe real swap separate _"
    frame_forms = f"{FRAME} period _ _", f"{FRAME} _ period _ _", f"{FRAME} _ period _ _ _"
    lines = [
        Line("% A comment\nflushCfg"),
        Line("dfeDataOutputMode @", (1,), ("mode",)),
        Line("channelCfg @", (15, 7, 0), ("rx _ _", "rx _ _ _ _")),
        Line("adcCfg @", adc, ("bits format",)),
        Line("adcbufCfg @", buffer, buffer_forms),
        Line("profileCfg @", (0, 76.5, 11, 5, 48, 0, 0, 33.5, 1, 192, 6250, 0, 0, 36), (PROFILE,)),
        *(Line("chirpCfg @", (n, n, 0, 0, 0, 0, 0, mask), (CHIRP,)) for n, mask in enumerate(tx_masks)),
        Line("frameCfg @", frame, frame_forms),
        Line("lvdsStreamCfg @", (-1, 0, 1, 0), ("_ _ _ _",)),
        Line("sensorStart"),
    ]
    return Dialect("radar.cfg", lines)


def keys(form, **named):
    return [Line(form.format(key), (value,), (name,)) for name, (key, value) in named.items()]


def logged(call, numbers, form):
    return Line(f"02-Mar-2023 09:00:00: API:{call},@,", (*numbers, 0), (f"{form} _",), ",")


def toml(*chirp_lines):
    profile = keys(
        "{} = @",
        start=("startFrequency", 77.5),
        slope=("frequencySlope", 41),
        idle=("idleTime", 9),
        adc_start=("adcStartTime", 4),
        ramp=("rampEndTime", 52),
        samples=("numAdcSamples", 320),
        rate=("adcSamplingFrequency", 7000),
        gain=("rxGain", 42),
    )
    frame = keys("{} = @", loops=("numLoops", 24), frames=("numFrames", 7), period=("framePeriodicity", 80))
    channel = [Line("[mimo.channel]"), *keys("{} = @", rx=("rxChannelEn", 15))]
    data_path = [Line("[mimo.datapath]"), *keys("{} = @", swap=("iqSwapSel", 0))]
    lines = [Line("[mimo.profile]"), *profile, Line("[mimo.frame]"), *frame, *channel, *data_path]
    return Dialect("radar.toml", [*lines, Line("[mimo.chirp]"), *chirp_lines])


def flag_table(chip, rows):
    lines = [Line("[@],", row, (f"*flags_{chip}_{slot}",), ", ") for slot, row in enumerate(rows)]
    return [Line(f"device{chip + 1} = ["), *lines, Line("]")]


def json_block(opening, closing, **named):
    *lines, last = keys('"{}": @,', **named)
    return [Line(opening), *lines, last._replace(text=last.text[:-1]), Line(closing)]


def xml_block(name, *others, **named):
    fixed = [Line(f'<param name="{key}" value="{value}" />') for key, value in others]
    lines = keys('<param name="{}" value="@" />', **named)
    return [Line(f"<apiname_{name}_cfg>"), *lines, *fixed, Line(f"</apiname_{name}_cfg>")]


OFF = 0, 0, 0
SI = {"start": 1e-9, "slope": 1e-12, "rate": 1e-3, "idle": 1e6, "adc_start": 1e6, "ramp": 1e6, "period": 1e3}
LOG_HZ = 3.6e9 / 2**26
DIALECTS = {
    "sdk 3": sdk((2, 1), (-1, 0, 1, 1, 1), (0, 2, 48, 5, 66, 1, 0), (4, 1, 2)),
    "sdk 1": sdk((2, 1), (0, 1, 0, 1), (0, 1, 48, 5, 66, 1, 0), (1, 4)),
    "sdk of the 2944": sdk((2, 0), (-1, 1, 1, 1, 1), (0, 3, 48, 5, 192, 66, 1, 0), (1, 4, 8, 2)),
    "log": Dialect(
        "adc_LogFile.txt",
        [
            logged("DataFmtConfig", (15, 2, 1, 0, 1), "rx bits format swap separate"),
            logged("DataPathConfig", (1, 1, 0, 2), "_ _ _ _"),
            logged("LaneConfig", (3,), "lane_mask"),
            logged(
                "ProfileConfig", (0, 1444704711, 900, 400, 5200, 0, 0, 850, 0, 320, 7000, 0, 0, 42), PROFILE
            ),
            logged("ChirpConfig", (0, 0, 0, 0, 0, 0, 0, 2), CHIRP),
            logged("ChirpConfig", (1, 1, 0, 0, 0, 0, 0, 1), CHIRP),
            logged("FrameConfig", (0, 1, 7, 24, 16000000, 0, 640), "first last frames loops period _ _"),
            Line("02-Mar-2023 09:00:01: API:SensorStart,0,"),
        ],
        {"start": LOG_HZ / 1e9, "slope": LOG_HZ * 900 / 1e6, "period": 5e-6}
        | dict.fromkeys(("idle", "adc_start", "ramp"), 0.01),
    ),
    "toml": toml(),
    "toml with TX numbers": toml(
        Line("txAntennaTable = ["),
        *(
            Line("[@],", row, (f"*row_{chip}",), ", ")
            for chip, row in enumerate([(-1, 2, -1), (-1, -1, -1), (0, -1, -1), (-1, -1, 1)])
        ),
        Line("]"),
    ),
    "toml with TX flags": toml(
        *flag_table(0, [OFF, OFF, (0, 1, 0)]),
        *flag_table(1, [(0, 0, 1), OFF, OFF]),
        *flag_table(2, [OFF, OFF, OFF]),
        *flag_table(3, [OFF, (1, 0, 0), OFF]),
    ),
    "matlab": Dialect(
        "my_param.m",
        [
            *keys(
                "{} = @; % a remark",
                samples=("numADCSample", 320),
                rate=("adcSampleRate", 7e6),
                start=("startFreqConst", 7.75e10),
                slope=("chirpSlope", 4.1e13),
                idle=("chirpIdleTime", 9e-6),
                adc_start=("adcStartTimeConst", 4e-6),
                ramp=("chirpRampEndTime", 5.2e-5),
                period=("framePeriodicty", 0.08),
                frames=("frameCount", 7),
                loops=("nchirp_loops", 24),
            ),
            Line("TxToEnable = [@];", (9, 4, 12), ("*tx_order",)),
        ],
        SI,
    ),
    "coloradar": Dialect(
        "waveform_cfg.txt",
        keys(
            "{} @",
            n_rx=("num_rx", 4),
            n_tx=("num_tx", 3),
            samples=("num_adc_samples_per_chirp", 320),
            loops=("num_chirps_per_frame", 24),
            rate=("adc_sample_frequency", 7e6),
            start=("start_frequency", 7.75e10),
            idle=("idle_time", 9e-6),
            adc_start=("adc_start_time", 4e-6),
            ramp=("ramp_end_time", 5.2e-5),
            slope=("frequency_slope", 4.1e13),
        ),
        SI,
    ),
    "yaml": Dialect(
        "radar.yaml",
        [
            *keys(
                "{}: @",
                start=("start_ghz", 77.5),
                slope=("slope_mhz_per_us", 41),
                rate=("sample_rate_ksps", 7000),
                samples=("samples", 320),
                loops=("loops", 24),
                idle=("idle_us", 9),
                ramp=("ramp_end_us", 52),
            ),
            Line("tx_order: [@]", (3, 1), ("*tx_order",), ", "),
        ],
    ),
    "json": Dialect(
        "radar.mmwave.json",
        [
            *json_block('{"mmWaveDevices": [{"rfConfig": {"rlChanCfg_t": {', "},", rx=("rxChannelEn", 15)),
            *json_block(
                '"rlAdcOutCfg_t": {"fmt": {', "}},", bits=("b2AdcBits", 2), format=("b2AdcOutFmt", 1)
            ),
            *json_block(
                '"rlProfiles": [{"rlProfileCfg_t": {',
                "}}],",
                profile=("profileId", 0),
                start=("startFreqConst_GHz", 77.5),
                idle=("idleTimeConst_usec", 9),
                adc_start=("adcStartTimeConst_usec", 4),
                ramp=("rampEndTime_usec", 52),
                slope=("freqSlopeConst_MHz_usec", 41),
                samples=("numAdcSamples", 320),
                rate=("digOutSampleRate", 7000),
            ),
            *json_block(
                '"rlChirps": [{"rlChirpCfg_t": {',
                "}}],",
                chirp_first=("chirpStartIdx", 0),
                chirp_last=("chirpEndIdx", 0),
                chirp_profile=("profileId", 0),
                chirp_tx=("txEnable", 2),
            ),
            *json_block(
                '"rlFrameCfg_t": {',
                "}}}]}",
                first=("chirpStartIdx", 0),
                last=("chirpEndIdx", 0),
                loops=("numLoops", 24),
                frames=("numFrames", 7),
                period=("framePeriodicity_msec", 80),
            ),
        ],
    ),
    "xml": Dialect(
        "studio.xml",
        [
            *xml_block("channel", *((f"rx{n}En", 1) for n in range(4))),
            *xml_block("adc", bits=("bitsVal", 2), format=("formatVal", 1), swap=("IQSwap", 0)),
            *xml_block("lvdslane", *((f"lane{n}En", 1) for n in range(1, 5))),
            *xml_block(
                "profile",
                start=("startFreqConst", 77.5),
                idle=("idleTimeConst", 9),
                adc_start=("adcStartTimeConst", 4),
                ramp=("rampEndTime", 52),
                slope=("freqSlopeConst", 41),
                samples=("numAdcSamples", 320),
                rate=("digOutSampleRate", 7000),
                gain=("rxGain", 42),
            ),
            *xml_block(
                "chirp",
                *((f"{name}Var", 0) for name in ("startFreq", "freqSlope", "idleTime", "adcStartTime")),
                *(("chirpStartIdx", 0), ("chirpEndIdx", 0)),
                *(("tx1Enable", 1), ("tx2Enable", 0), ("tx3Enable", 0)),
            ),
            *xml_block(
                "frame",
                *(("fchirpStartIdx", 0), ("fchirpEndIdx", 0)),
                loops=("loopCount", 24),
                frames=("frameCount", 7),
                period=("periodicity", 80),
            ),
        ],
    ),
}
