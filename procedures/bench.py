"""The bench file: which devices, what chirp, what sweep."""

import math
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import AfterValidator, Field, PrivateAttr, ValidationError, field_validator, model_validator

import labcal
from drivers.formats.config import CASCADE_TX_ORDER
from drivers.formats.run_folder import read_run_record
from drivers.formats.yaml_config import Gigahertz, KilosamplesPerSecond, MegahertzPerMicrosecond
from drivers.formats.yaml_file import Section, explain, read_yaml, suggest
from labcal import METHODS, AntennaArray, Chirp, InputError, MethodOptions, Waveform
from labcal.chirp import MAX_SAMPLES
from labcal.files import write_text
from labcal.methods.far_joint import NEAREST_ECHO_M
from labcal.moves import MIN_STOPS
from labcal.spectrum import LEAKAGE_RANGE_M
from labcal.sweep import MAX_STOPS
from sim_devices.faults import FaultKind
from sim_devices.scene import SCENES

SIMULATOR = "simulator"
ON_SIMULATOR = {"radar": {"host": SIMULATOR}, "rail": {"port": SIMULATOR}}
WIRED_RAILS = "grbl", "esp", "zaber"
Choices: TypeAlias = Mapping[str, Mapping[str, Any]]
Positive = Annotated[float, Field(gt=0, le=1e6)]
Address = Annotated[
    str, AfterValidator(lambda text: SIMULATOR if text.strip().lower() == SIMULATOR else text.strip())
]
Port = Annotated[int, Field(ge=1, le=65_535)]


def _one_of(value: str, choices: list[str]) -> str:
    if value.lower() not in choices:
        raise ValueError(f"{value!r} is unknown. {suggest(value, choices)}")
    return value.lower()


class RadarSection(Section):
    driver: str = "tda2"
    host: Address = Field(min_length=1)
    port: Port | None = None
    firmware: str | None = None
    board_host: str | None = None
    studio_version: str = "3"
    ssh_port: Port = 22
    ssh_user: str = "root"
    ssh_password: str = Field(default="", exclude=True, repr=False)
    ssh_key_file: str | None = None
    known_hosts: str = "known_hosts"
    delete_after_copy: bool = False
    chip_state: str | None = None
    timeout_s: Positive | None = None
    wait_scale: float | None = Field(default=None, ge=0, le=100)

    @field_validator("driver")
    @classmethod
    def _known_driver(cls, value: str) -> str:
        return _one_of(value, ["tda2", "studio"])

    @field_validator("studio_version")
    @classmethod
    def _known_version(cls, value: str) -> str:
        return "3" if value.startswith("3") else _one_of(value[:3], ["2.1", "3"])

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.host != SIMULATOR and not self.firmware:
            raise ValueError("add firmware: the path of TI's xwr22xx_metaImage.bin.")
        if self.host != SIMULATOR and self.driver == "studio" and not self.board_host:
            raise ValueError("add board_host: the capture board's address, as host is that of the Studio PC.")
        return self


class ChirpSection(Section):
    start_ghz: Gigahertz = 77.0
    slope_mhz_per_us: MegahertzPerMicrosecond = 70.0
    sample_rate_ksps: KilosamplesPerSecond = 10_000.0
    samples: int = Field(default=512, ge=16, le=MAX_SAMPLES)
    adc_start_us: float = Field(default=5.0, ge=0, le=5000)
    ramp_end_us: Positive = 57.0
    idle_us: Positive = 7.0
    rx_gain_db: int = 48
    loops: int = Field(default=4, ge=1)
    frames: int = Field(default=5, ge=1)
    frame_period_ms: Positive = 100.0


class RailSection(Section):
    driver: str = "grbl"
    port: Address | None = None
    baud: int | None = Field(default=None, gt=0)
    axis: int = Field(default=1, ge=1, le=9)
    device: int = Field(default=1, ge=1, le=99)
    microstep_um: Positive | None = None
    visa_library: str = "@py"
    speed_mm_per_s: float = Field(default=10.0, ge=0.01, le=1000)
    home: bool = True
    travel_mm: tuple[float, float] | None = None
    timeout_s: Positive | None = None
    options: dict[str, Any] = Field(default_factory=dict)

    @field_validator("driver")
    @classmethod
    def _known_driver(cls, value: str) -> str:
        return value if ":" in value else _one_of(value, [*WIRED_RAILS, "manual", "module:Class"])

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.driver in WIRED_RAILS and not self.port:
            raise ValueError("add port: such as COM3, /dev/ttyUSB0, a VISA resource, or simulator.")
        if self.driver == "zaber" and self.port != SIMULATOR and not self.microstep_um:
            raise ValueError(
                "add microstep_um: the stage's data sheet gives it, and the device does not know it."
            )
        return self


class SweepSection(Section):
    stops: int | None = Field(default=None, ge=MIN_STOPS, lt=MAX_STOPS)
    step_mm: Positive | None = None
    centre_mm: float | None = None
    settle_s: float = Field(default=0.5, ge=0, le=600)
    backlash_mm: float = Field(default=1.0, ge=0, le=50)
    retries: int = Field(default=3, ge=0, le=20)
    max_scene_change_percent: Positive = 2.0
    max_phase_change_deg: Positive = 2.0
    radar_turned_deg: float = Field(default=0, ge=-180, le=180)


class CalibrationSection(Section):
    method: str = "auto"
    range_m: float | None = Field(default=None, ge=0.1, le=1000)
    height_m: float = 0.0
    far_field_m: float | None = Field(default=None, ge=0.1, le=1000)
    tx_offset_mm: tuple[float, float] | None = None

    @field_validator("method")
    @classmethod
    def _known_method(cls, value: str) -> str:
        return _one_of(value, ["auto", *METHODS, "none"])


class FaultSection(Section):
    kind: FaultKind
    after_captures: int = Field(default=0, ge=0)
    times: int = Field(default=1, ge=1, le=10_000)


class SimulatorSection(Section):
    scene: str = "attic"
    seed: int = Field(default=1, ge=0)
    snr_db: float = Field(default=10.0, ge=-60, le=120)
    iq_gain_db: float = Field(default=0, ge=-10, le=10)
    iq_phase_deg: float = Field(default=0, ge=-45, le=45)
    realistic_time: bool = False
    faults: tuple[FaultSection, ...] = ()

    @field_validator("scene")
    @classmethod
    def _known_scene(cls, value: str) -> str:
        return _one_of(value, list(SCENES))


class Bench(Section):
    """A validated bench file. Its attributes are the file's sections and keys."""

    version: Literal[1] = 1
    radar: RadarSection
    rail: RailSection
    chirp: ChirpSection = ChirpSection()
    sweep: SweepSection = SweepSection()
    calibration: CalibrationSection = CalibrationSection()
    simulator: SimulatorSection = SimulatorSection()
    _folder: Path = PrivateAttr(default_factory=Path.cwd)

    @field_validator("version", mode="before")
    @classmethod
    def _known_version(cls, value: object) -> int:
        if value not in (1, "1"):
            raise ValueError(f"this labcal reads version 1, not {value!r}. Upgrade labcal.")
        return 1

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        is_simulated = self.rail.port == SIMULATOR and self.rail.driver in WIRED_RAILS
        if is_simulated and self.radar.host != SIMULATOR:
            raise ValueError(
                "a real radar cannot ride a simulated rail. Set rail.port, or use driver: manual."
            )
        if self.sweep.radar_turned_deg and self.calibration.method != "none":
            raise ValueError(
                "a turned radar records images, not calibrations. Set calibration.method to none."
            )
        return self

    def changed(self, choices: Choices) -> "Bench":
        """A copy with some settings replaced, such as {"sweep": {"stops": 20}}."""
        settings = self.model_dump()
        settings["radar"]["ssh_password"] = self.radar.ssh_password
        try:
            bench = Bench.model_validate(
                settings | {key: settings.get(key, {}) | new for key, new in choices.items()}
            )
        except ValidationError as error:
            raise InputError(f"In the settings, {explain(error, Bench, {})}") from None
        bench._folder = self._folder
        return bench


def load_bench(path: str | PathLike[str]) -> Bench:
    bench = read_yaml(Path(path), Bench)
    bench._folder = Path(path).absolute().parent
    return bench


def bench_of_run(run: Path) -> Bench | None:
    """The settings that a run was swept with, if labcal made it."""
    record = read_run_record(run)
    return (
        Bench.model_validate(ON_SIMULATOR).changed(record["bench"]).changed(record["choices"])
        if record
        else None
    )


def init_bench(folder: str | PathLike[str] = ".", *, overwrite: bool = False) -> Path:
    """Write a commented `bench.yaml` that runs as it is, on the simulator."""
    path = Path(folder) / "bench.yaml"
    write_text(path, Path(__file__).with_name("bench_template.yaml").read_text(encoding="utf-8"), overwrite)
    return path


def local_path(bench: Bench, name: str) -> Path:
    """Paths are relative to the bench file, with either kind of slash."""
    return bench._folder / Path(name.replace("\\", "/")).expanduser()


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
        range_m=settings.range_m, target_height_m=settings.height_m, far_field_m=settings.far_field_m
    )


def ranges_of_interest_m(bench: Bench) -> tuple[float, float]:
    """Where the echoes that the method uses must lie, and must keep still."""
    settings = bench.calibration
    if settings.range_m and not settings.method.startswith("ff"):
        return max(0.6 * settings.range_m, LEAKAGE_RANGE_M), 1.5 * settings.range_m + 0.15
    nearest_m = {"ff": 4.4, "ff-joint": NEAREST_ECHO_M}.get(settings.method, LEAKAGE_RANGE_M)
    return settings.far_field_m or nearest_m, math.inf
