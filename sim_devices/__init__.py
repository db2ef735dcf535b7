"""A simulated bench. Only the names listed here are public."""

from sim_devices.bench import SimulatedBench
from sim_devices.board import Board
from sim_devices.carriage import Carriage
from sim_devices.faults import Fault
from sim_devices.scene import Scene
from sim_devices.world import World

__all__ = ["Board", "Carriage", "Fault", "Scene", "SimulatedBench", "World"]
