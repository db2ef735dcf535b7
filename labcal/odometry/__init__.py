"""Positions from the data alone: the radar's own antennas are the ruler."""
