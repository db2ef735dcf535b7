"""What a calibration leaves on a sweep or a reflector that it never saw."""
