"""Calibrations, their file, their verdicts and their comparison."""
