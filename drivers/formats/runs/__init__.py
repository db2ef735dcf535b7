"""The run folder and the files that describe it."""
