"""Reading the calibration file, and refusing one that is damaged."""

import math
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    AliasChoices,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    ValidationError,
    field_validator,
    model_validator,
)

from labcal.arrays import ComplexArray, FloatArray
from labcal.dsp.leakage import Leakage
from labcal.errors import InputError
from labcal.files import read_json
from labcal.iq.model import Imbalance
from labcal.model.antenna_curves import AntennaCurves
from labcal.model.channels import ChannelErrors
from labcal.model.chirp import Chirp
from labcal.model.detail import PatternDetail
from labcal.model.forward import NEPERS_PER_DB
from labcal.model.geometry import AntennaArray
from labcal.results.contents import AnyContents, AzimuthAccuracy, StopFit
from labcal.results.identity import RadarIdentity
from labcal.results.quality import Finding, Quality, Verdict
from labcal.results.untyped_reasons import findings_of

FORMAT = "labcal-calibration"
# Version 2 adds patterns and band curves, and 3 their detail. A file gets the lowest that holds it.
PLAIN_VERSION, CURVES_VERSION, VERSION = 1, 2, 3
_KEYS_OF_VERSION = {CURVES_VERSION: ("patterns", "band"), VERSION: ("patterns", "band", "detail")}
_MAX_NODES = 8
_MAX_ANTENNAS = 64
_MAX_VALUE, _MAX_GAIN_DB, _MAX_ANTENNA_DB, _MAX_CURVE = 1e6, 200.0, 60.0, 720.0
_RADAR_BAND_HZ = (1e9, 1e12)


def _as_table(rows: Any) -> FloatArray:
    is_nested = isinstance(rows, list) and all(isinstance(row, list) for row in rows)
    if not is_nested or len({len(row) for row in rows}) != 1:
        raise ValueError("it is not a table with rows of one length")
    if not 1 <= len(rows[0]) <= _MAX_ANTENNAS or len(rows) > _MAX_ANTENNAS:
        raise ValueError(f"it is empty, or larger than {_MAX_ANTENNAS} by {_MAX_ANTENNAS}")
    if any(type(value) not in (int, float, type(None)) for row in rows for value in row):
        raise ValueError("it holds something that is neither a number nor null")
    if any(abs(value or 0) > _MAX_VALUE for row in rows for value in row):
        raise ValueError("it holds an absurdly large value")
    return np.array(rows, float)


_Table = Annotated[Any, BeforeValidator(_as_table)]
_Azimuth = Annotated[float, Field(ge=-90, le=90)]
_Gappy = list[float | None]


class _Whole(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _Channels(_Whole):
    phase_deg: _Table
    gain_db: _Table
    range_bias_mm: _Table
    phase_sigma_deg: _Table = None
    gain_sigma_db: _Table = None
    range_bias_sigma_mm: _Table = None

    @model_validator(mode="after")
    def _sound(self) -> Self:
        tables = [table for _, table in self if table is not None]
        if len({table.shape for table in tables}) > 1 or len(tables) not in (3, 6):
            raise ValueError("the channel tables differ in size, or one of the sigmas is missing")
        if np.any(np.abs(self.gain_db) > _MAX_GAIN_DB):
            raise ValueError("gain_db holds an absurdly large value")
        return self

    def errors(self) -> ChannelErrors:
        return ChannelErrors(np.radians(self.phase_deg), self.gain_db, self.range_bias_mm / 1e3)

    def sigma(self) -> ChannelErrors | None:
        if self.phase_sigma_deg is None:
            return None
        return ChannelErrors(
            np.radians(self.phase_sigma_deg), self.gain_sigma_db, self.range_bias_sigma_mm / 1e3
        )


class _Quality(BaseModel, extra="allow"):
    verdict: Verdict
    reasons: tuple[str, ...] = ()
    limits: dict[str, tuple[float, float]] = {}

    def value(self, findings: tuple[Finding, ...]) -> Quality:
        if tuple(finding.text for finding in findings) != self.reasons:
            findings = findings_of(self.verdict, self.reasons)
        figures = {name: float(value) for name, value in self if type(value) in (int, float)}
        return Quality(self.verdict, self.reasons, figures, self.limits, findings)


class _Board(_Whole):
    name: str
    tx_mm: _Table
    rx_mm: _Table

    def value(self, shape: tuple[int, int]) -> AntennaArray:
        array = AntennaArray(self.name, self.tx_mm / 1e3, self.rx_mm / 1e3)
        if array.shape != shape:
            raise ValueError("the board and the channel tables differ in size")
        return array


class _Stops(_Whole):
    names: tuple[str, ...]
    position_mm: _Gappy
    drift_deg: _Gappy
    rail_error_um: _Gappy

    def value(self) -> StopFit:
        columns = np.array([self.position_mm, self.drift_deg, self.rail_error_um], float)
        position_mm, drift_deg, rail_error_um = columns.reshape(3, len(self.names))
        return StopFit(self.names, position_mm / 1e3, np.radians(drift_deg), rail_error_um / 1e6)


class _Iq(_Whole):
    gain: list[Annotated[float, Field(gt=0.01, lt=100)]]
    phase_deg: list[Annotated[float, Field(gt=-89, lt=89)]]

    def value(self, n_rx: int) -> Imbalance:
        gain, phase_deg = np.array([self.gain, self.phase_deg]).reshape(2, n_rx)
        return Imbalance(gain, np.radians(phase_deg))


class _Leakage(_Whole):
    chirp: Chirp
    range_mm: list[float]
    real: list[list[list[float]]]
    imag: list[list[list[float]]]

    def value(self, shape: tuple[int, int]) -> Leakage:
        real, imag = np.array([self.real, self.imag]).reshape(2, *shape, len(self.range_mm))
        if not real.any():
            raise ValueError("leakage is empty")
        return Leakage(self.chirp, np.array(self.range_mm) / 1e3, real + 1j * imag)


_Curves = list[list[Annotated[float, Field(gt=-_MAX_CURVE, lt=_MAX_CURVE)]]]


class _AntennaCurves(_Whole):
    axis: list[float] = Field(validation_alias=AliasChoices("sine", "frequency_hz"), min_length=2)
    tx_phase_deg: _Curves
    tx_gain_db: _Curves
    rx_phase_deg: _Curves
    rx_gain_db: _Curves

    def value(self, shape: tuple[int, int], bounds: tuple[float, float]) -> AntennaCurves:
        axis = _rising(self.axis, bounds)
        tx = np.array([self.tx_gain_db, self.tx_phase_deg])
        rx = np.array([self.rx_gain_db, self.rx_phase_deg])
        if (tx.shape, rx.shape) != tuple((2, count, len(self.axis)) for count in shape):
            raise ValueError("the curves do not match their axis, or the channel tables")
        logs = (NEPERS_PER_DB * gain_db + 1j * np.radians(phase_deg) for gain_db, phase_deg in (tx, rx))
        return AntennaCurves(axis, *logs)


def _rising(axis: list[float], bounds: tuple[float, float]) -> FloatArray:
    if np.any(np.diff(axis) <= 0) or not bounds[0] <= axis[0] <= axis[-1] <= bounds[1]:
        raise ValueError(f"the axis of a curve must rise, within {bounds[0]:g} to {bounds[1]:g}")
    return np.array(axis)


_Steps = list[list[Annotated[int, Field(strict=True, gt=-_MAX_VALUE, lt=_MAX_VALUE)]]]


class _Detail(_Whole):
    """Each antenna has a row of whole steps, through (sine, up sine, frequency), the last fastest."""

    sine: list[float] = Field(min_length=1)
    up_sine: list[float] = Field(min_length=1)
    frequency_hz: list[float] = Field(min_length=1, max_length=_MAX_NODES)
    phase_step_deg: float = Field(gt=0)
    gain_step_db: float = Field(gt=0)
    tx_phase: _Steps
    tx_gain: _Steps
    rx_phase: _Steps
    rx_gain: _Steps

    def value(self, shape: tuple[int, int]) -> PatternDetail:
        sines, up_sines = _rising(self.sine, (-1, 1)), _rising(self.up_sine, (-1, 1))
        frequencies_hz = _rising(self.frequency_hz, _RADAR_BAND_HZ)
        grid = len(sines), len(up_sines), len(frequencies_hz)
        tx = self._logs(self.tx_gain, self.tx_phase, (shape[0], *grid))
        rx = self._logs(self.rx_gain, self.rx_phase, (shape[1], *grid))
        return PatternDetail(sines, up_sines, frequencies_hz, tx, rx)

    def _logs(self, gain: _Steps, phase: _Steps, shape: tuple[int, ...]) -> ComplexArray:
        if any([len(row) for row in rows] != [math.prod(shape[1:])] * shape[0] for rows in (gain, phase)):
            raise ValueError("the detail does not match its axes, or the channel tables")
        gain_db, phase_deg = np.array(gain) * self.gain_step_db, np.array(phase) * self.phase_step_deg
        if np.abs(gain_db).max() > _MAX_GAIN_DB or np.abs(phase_deg).max() > _MAX_CURVE:
            raise ValueError("the detail holds an absurdly large value")
        return np.asarray(NEPERS_PER_DB * gain_db + 1j * np.radians(phase_deg)).reshape(shape)


class _Accuracy(_Whole):
    azimuth_deg: list[_Azimuth]
    phase_deg: list[float]
    echo_azimuths_deg: list[_Azimuth]

    def value(self) -> AzimuthAccuracy:
        azimuth_deg, phase_deg = np.array([self.azimuth_deg, self.phase_deg])
        return AzimuthAccuracy(azimuth_deg, phase_deg, np.array(self.echo_azimuths_deg))


class _File(_Whole):
    version: int
    method: str
    channels: _Channels
    reference_frequency_hz: float
    range_bias_is_absolute: StrictBool
    target_position_m: tuple[float, float, float] | None
    quality: _Quality
    findings: tuple[Finding, ...] = ()
    azimuth_range_deg: tuple[_Azimuth, _Azimuth] | None = None
    board: _Board | None = None
    chirp: Chirp | None = None
    budget_deg: dict[str, float] | None = None
    stops: _Stops | None = None
    iq: _Iq | None = None
    leakage: _Leakage | None = None
    patterns: _AntennaCurves | None = None
    band: _AntennaCurves | None = None
    detail: _Detail | None = None
    near_patterns: _AntennaCurves | None = None
    elevation_is_absolute: StrictBool = False
    accuracy: _Accuracy | None = None
    provenance: dict[str, Any] | None = None
    radar: RadarIdentity | None = None

    @field_validator("reference_frequency_hz")
    @classmethod
    def _in_hertz(cls, value: float) -> float:
        if not _RADAR_BAND_HZ[0] <= value <= _RADAR_BAND_HZ[1]:
            raise ValueError(f"{value:g} is no radar frequency in Hz")
        return value

    def value(self, kind: type[AnyContents]) -> AnyContents:
        shape = self.channels.phase_deg.shape
        if not self.model_fields_set.issuperset(keys := _KEYS_OF_VERSION.get(self.version, ())):
            raise ValueError(
                f"a file of version {self.version} holds the keys {' and '.join(map(repr, keys))}"
            )
        if (self.detail or self.near_patterns) and not (self.patterns and self.version == VERSION):
            raise ValueError(f"detail and near_patterns need patterns, and version {VERSION}")
        if self.patterns and not self.board:
            raise ValueError("it has patterns but names no board")
        return kind(
            method=self.method,
            reference_frequency_hz=self.reference_frequency_hz,
            channels=self.channels.errors(),
            quality=self.quality.value(self.findings),
            range_bias_is_absolute=self.range_bias_is_absolute,
            target_position_m=self.target_position_m,
            array=self.board.value(shape) if self.board else None,
            chirp=self.chirp,
            sigma=self.channels.sigma(),
            budget_deg=self.budget_deg or {},
            stops=self.stops.value() if self.stops else None,
            iq=self.iq.value(shape[1]) if self.iq else None,
            leakage=self.leakage.value(shape) if self.leakage else None,
            azimuth_range_deg=self.azimuth_range_deg,
            patterns=self.patterns.value(shape, (-1, 1)) if self.patterns else None,
            band=self.band.value(shape, _RADAR_BAND_HZ) if self.band else None,
            detail=self.detail.value(shape) if self.detail else None,
            near_patterns=self.near_patterns.value(shape, (-1, 1)) if self.near_patterns else None,
            elevation_is_absolute=self.elevation_is_absolute,
            accuracy=self.accuracy.value() if self.accuracy else None,
            provenance=self.provenance or {},
            radar=self.radar,
        )


def _plausible(calibration: AnyContents) -> AnyContents:
    """A fit that failed may hold anything, and is never applied."""
    for name, term in calibration.board_response.terms.items():
        if isinstance(term, AntennaCurves | PatternDetail) and calibration.quality.verdict != "fail":
            gain_db = max(np.abs(side.real).max() for side in (term.tx, term.rx)) / NEPERS_PER_DB
            if gain_db > _MAX_ANTENNA_DB:
                raise ValueError(f"{name} holds a gain of {gain_db:.0f} dB, which no antenna has")
    return calibration


def read_contents(path: Path, kind: type[AnyContents]) -> AnyContents:
    document = read_json(path)
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f'{path} is not a labcal calibration: it lacks "format": "{FORMAT}".')
    if type(version := document.get("version")) is not int or version < PLAIN_VERSION:
        raise InputError(
            f"{path} has format version {version!r}, where a whole number from 1 belongs. "
            "Another program may have rewritten it. Restore the file."
        )
    if version > VERSION:
        raise InputError(
            f"{path} has format version {version}; this labcal reads up to {VERSION}. Upgrade labcal."
        )
    try:
        return _plausible(_File.model_validate(document).value(kind))
    except ValidationError as error:
        problem = error.errors()[0]
        key, message = ".".join(map(str, problem["loc"])), problem["msg"].removeprefix("Value error, ")
        cause = (
            f"lacks the key {key!r}" if problem["type"] == "missing" else f"is damaged at {key}: {message}"
        )
    except (ValueError, OverflowError, InputError) as error:
        cause = f"is damaged: {error}"
    raise InputError(f"{path} {cause}. Restore the file, or calibrate again.")
