"""What the radar is and does: chirps, antennas, sweeps, and the one forward model."""
