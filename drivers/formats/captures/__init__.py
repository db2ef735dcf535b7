"""Recorded samples, a file per container."""
