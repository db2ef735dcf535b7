"""A simulated bench. Only the names listed here are public."""

from sim_devices.bench import SimulatedBench
from sim_devices.world.board import Board
from sim_devices.world.carriage import Carriage
from sim_devices.world.faults import Fault
from sim_devices.world.scene import Scene
from sim_devices.world.world import World

__all__ = ["Board", "Carriage", "Fault", "Scene", "SimulatedBench", "World"]
