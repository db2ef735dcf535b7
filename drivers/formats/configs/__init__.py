"""Radar configurations, a file per dialect."""
