"""From a bench file to its drivers, and to the simulators behind them if it asks for those."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

from drivers import Radar, Rail
from drivers.radar.board_files import BoardFiles
from drivers.radar.studio.radar import StudioRadar
from drivers.radar.tda2.commands import read_firmware
from drivers.radar.tda2.radar import Tda2Radar
from drivers.rail.custom import CustomRail, load_class
from drivers.rail.esp import EspRail
from drivers.rail.grbl import GrblRail
from drivers.rail.manual import ManualRail
from drivers.rail.zaber import ZaberRail
from procedures.bench import SIMULATOR, WIRED_RAILS, Bench, local_path
from procedures.terminal import ask
from sim_devices import Board, Carriage, Fault, Scene, SimulatedBench, World
from sim_devices.servers.loopback import HOST

_RENDERING_S_PER_LOOP = 0.05


def world_of(bench: Bench) -> World:
    settings = bench.simulator
    return World(
        scene=Scene.named(settings.scene, settings.seed),
        board=Board.random(settings.seed, iq_gain_db=settings.iq_gain_db, iq_phase_deg=settings.iq_phase_deg),
        carriage=Carriage(settings.seed),
        snr_db=settings.snr_db,
        roll_rad=math.radians(bench.sweep.radar_turned_deg),
        seed=settings.seed,
    )


def simulate(bench: Bench, with_faults: bool = True) -> SimulatedBench:
    settings = bench.simulator
    faults = [
        Fault(fault.kind, fault.after_captures, fault.times) for fault in settings.faults if with_faults
    ]
    return SimulatedBench(world_of(bench), faults=faults, realistic_time=settings.realistic_time)


def pointed_at(bench: Bench, simulator: SimulatedBench) -> Bench:
    """The bench with each `simulator` replaced by the address at which that device is served."""
    protocol = "tda2" if bench.radar.driver == "tda2" else f"studio-{bench.radar.studio_version}"
    is_realistic = bench.simulator.realistic_time
    radar = {
        "host": HOST,
        "port": simulator.port(protocol),
        "board_host": None if protocol == "tda2" else HOST,
        "ssh_port": simulator.port("ssh"),
        "ssh_user": "root",
        "firmware": str(simulator.firmware),
        "known_hosts": str(simulator.known_hosts),
        "wait_scale": float(is_realistic) if bench.radar.wait_scale is None else bench.radar.wait_scale,
        "timeout_s": bench.radar.timeout_s
        or 5 + _RENDERING_S_PER_LOOP * bench.chirp.frames * bench.chirp.loops,
    }
    rail: dict[str, Any] = {}
    if bench.rail.port == SIMULATOR and bench.rail.driver in WIRED_RAILS:
        port = simulator.port(bench.rail.driver)
        rail["port"] = (
            f"TCPIP::{HOST}::{port}::SOCKET" if bench.rail.driver == "esp" else f"socket://{HOST}:{port}"
        )
        rail["microstep_um"] = simulator.world.carriage.step_m * 1e6 if bench.rail.driver == "zaber" else None
    return bench.changed(
        {"radar": radar, "rail": rail, "sweep": {"settle_s": bench.sweep.settle_s * is_realistic}}
    )


@contextmanager
def open_devices(
    bench: Bench, radar: Radar | None = None, rail: Rail | None = None, *, with_faults: bool = True
) -> Iterator[tuple[Bench, Radar, Rail]]:
    """Yields the settings in force and the two devices, which are stopped however the block ends."""
    with ExitStack() as stack:
        if bench.radar.host == SIMULATOR and not (radar and rail):
            bench = pointed_at(bench, stack.enter_context(simulate(bench, with_faults)))
        radar = stack.enter_context(closing(radar or _make_radar(bench)))
        rail = stack.enter_context(closing(rail or _make_rail(bench)))
        stack.callback(radar.stop)
        stack.callback(rail.stop)
        yield bench, radar, rail


def _given(**options: Any) -> dict[str, Any]:
    """What the bench file leaves out is left to the driver's own default."""
    return {name: value for name, value in options.items() if value is not None}


def _make_radar(bench: Bench) -> Radar:
    settings, firmware = bench.radar, bench.radar.firmware or ""
    files = BoardFiles(
        host=settings.host if settings.driver == "tda2" else settings.board_host or "",
        port=settings.ssh_port,
        user=settings.ssh_user,
        password=settings.ssh_password,
        key_file=local_path(bench, settings.ssh_key_file) if settings.ssh_key_file else None,
        known_hosts=local_path(bench, settings.known_hosts),
        delete_after_copy=settings.delete_after_copy,
    )
    options = _given(
        files=files, port=settings.port, timeout_s=settings.timeout_s, wait_scale=settings.wait_scale
    )
    if settings.driver == "studio":
        return StudioRadar(
            settings.host,
            version="2.1" if settings.studio_version == "2.1" else "3",
            firmware=firmware,
            **options,
        )
    chip_state = local_path(bench, settings.chip_state) if settings.chip_state else None
    return Tda2Radar(
        settings.host, firmware=read_firmware(local_path(bench, firmware)), chip_state=chip_state, **options
    )


def _make_rail(bench: Bench) -> Rail:
    settings, port = bench.rail, bench.rail.port or ""
    speed_m_per_s, link = (
        settings.speed_mm_per_s / 1e3,
        _given(baud=settings.baud, timeout_s=settings.timeout_s),
    )
    match settings.driver:
        case "grbl":
            return GrblRail(port, speed_m_per_s=speed_m_per_s, **link)
        case "esp":
            return EspRail(
                port,
                axis=settings.axis,
                speed_m_per_s=speed_m_per_s,
                visa_library=settings.visa_library,
                **link,
            )
        case "zaber":
            microstep_m = (settings.microstep_um or 0) / 1e6
            return ZaberRail(
                port, microstep_m=microstep_m, device=settings.device, axis=settings.axis, **link
            )
        case "manual":
            return ManualRail(ask)
    own_class = load_class(settings.driver, local_path(bench, "."))
    return CustomRail(
        own_class, settings.options, speed_m_per_s=speed_m_per_s, **_given(timeout_s=settings.timeout_s)
    )
