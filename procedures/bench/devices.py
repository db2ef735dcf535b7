"""From a bench file to its two devices."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace

from drivers import Radar, Rail
from drivers.radar.table import radar_driver
from drivers.rail.table import rail_driver
from drivers.settings import SIMULATOR
from procedures.bench.derived_settings import site_of
from procedures.bench.file import Bench
from procedures.bench.simulation import SimulatedStage, pointed_at, simulate


@contextmanager
def open_devices(
    bench: Bench,
    radar: Radar | None = None,
    rail: Rail | None = None,
    *,
    with_faults: bool = True,
    ask: Callable[[str], str] | None = None,
) -> Iterator[tuple[Bench, Radar, Rail]]:
    """Yields the settings in force and the two devices, which are closed however the block ends."""
    with ExitStack() as stack:
        if bench.radar.host == SIMULATOR and not (radar and rail):
            simulator = stack.enter_context(simulate(bench, with_faults))
            if bench.rail.driver == "manual":
                rail = rail or SimulatedStage(ask or input, bench.rail.travel_m, simulator)
            bench = pointed_at(bench, simulator)
        site = replace(site_of(bench), ask=ask or input)
        radar = stack.enter_context(closing(radar or radar_driver(bench.radar).open(site)))
        rail = stack.enter_context(closing(rail or rail_driver(bench.rail).open(site)))
        yield bench, radar, rail
