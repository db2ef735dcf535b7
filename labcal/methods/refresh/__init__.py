"""Renewing a calibration after a restart, from one still capture of a room or of a reflector."""

from labcal.methods.refresh.renew import refresh

__all__ = ["refresh"]
