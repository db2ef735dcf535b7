"""The two kinds of trouble that a user can mend. Each message names the cause and the fix."""


class LabcalError(Exception):
    """Base of every error that labcal raises on purpose."""


class InputError(LabcalError):
    """A file, setting or argument is wrong."""


class FileError(InputError):
    """An input error whose message names the file already, so that no caller need add it."""


class LostData(InputError):
    """Part of a recording never arrived. A scan can do without a few such stops."""


class DeviceError(LabcalError):
    """A radar or rail failed, refused or did not answer in time."""


class UnsupportedDevice(DeviceError):
    """A device that this driver cannot run, however often it tries."""
