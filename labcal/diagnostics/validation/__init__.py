"""What a calibration leaves on a sweep that it never saw. It shares no model with the methods."""
