"""Signal processing that knows of no method."""
