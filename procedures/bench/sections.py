"""The bench file's sections, but for `radar` and `rail`, which the drivers define."""

from pydantic import Field, field_validator, model_validator

from drivers.formats.configs.handwritten import Gigahertz, KilosamplesPerSecond, MegahertzPerMicrosecond
from drivers.formats.typed_yaml import Section, one_of
from drivers.settings import Positive
from labcal import METHODS
from labcal.model.chirp import MAX_SAMPLES
from labcal.model.moves import MIN_STOPS
from labcal.model.sweep import MAX_STOPS
from sim_devices.world.faults import FaultKind
from sim_devices.world.flaws import FLAWS, Flaw
from sim_devices.world.scene import SCENES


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


class SweepSection(Section):
    mode: str = "stops"
    stops: int | None = Field(default=None, ge=MIN_STOPS, lt=MAX_STOPS)
    step_mm: Positive | None = None
    length_mm: Positive | None = None
    centre_mm: float | None = None
    settle_s: float = Field(default=0.5, ge=0, le=600)
    backlash_mm: float = Field(default=1.0, ge=0, le=50)
    retries: int = Field(default=3, ge=0, le=20)
    max_scene_change_percent: Positive = 2.0
    max_phase_change_deg: Positive = 2.0
    radar_turned_deg: float = Field(default=0, ge=-180, le=180)
    pan_s: float = Field(default=60, ge=7, le=600)

    @field_validator("mode")
    @classmethod
    def _known_mode(cls, value: str) -> str:
        return one_of(value, ["stops", "moving"])

    @model_validator(mode="after")
    def _one_length(self) -> "SweepSection":
        if self.step_mm and self.length_mm:
            raise ValueError("step_mm and length_mm both set the sweep's length. Keep one.")
        return self


class CalibrationSection(Section):
    method: str = "auto"
    range_m: float | None = Field(default=None, ge=0.1, le=1000)
    height_m: float | None = None
    radius_m: float | None = Field(default=None, ge=0, le=0.5)
    far_field_m: float | None = Field(default=None, ge=0.1, le=1000)
    tx_offset_mm: tuple[float, float] | None = None

    @field_validator("method")
    @classmethod
    def _known_method(cls, value: str) -> str:
        return one_of(value, ["auto", *METHODS, "none"])


class FaultSection(Section):
    kind: FaultKind
    after_captures: int = Field(default=0, ge=0)
    times: int = Field(default=1, ge=1, le=10_000)


class SimulatorSection(Section):
    scene: str = "attic"
    seed: int = Field(default=1, ge=0)
    room: int = Field(default=0, ge=0, le=10_000)
    bring_up: int | None = Field(default=None, ge=0, le=10_000)
    restarts: bool = False
    snr_db: float = Field(default=10.0, ge=-60, le=120)
    iq_gain_db: float = Field(default=0, ge=-10, le=10)
    iq_phase_deg: float = Field(default=0, ge=-45, le=45)
    realistic_time: bool = False
    tripod: bool = False
    flaws: tuple[Flaw, ...] = FLAWS
    faults: tuple[FaultSection, ...] = ()

    @field_validator("flaws", mode="before")
    @classmethod
    def _all_or_none(cls, value: object) -> object:
        return {"all": FLAWS, "none": ()}.get(value.lower(), (value,)) if isinstance(value, str) else value

    @field_validator("scene")
    @classmethod
    def _known_scene(cls, value: str) -> str:
        return one_of(value, list(SCENES))
