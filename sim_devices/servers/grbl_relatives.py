"""Firmware that speaks GRBL's dialect, where it differs from Grbl 1.1h."""

from sim_devices.servers.grbl import Grbl

_BIT_OF_FIELD = {"FS": 3, "Pn": 4, "WCO": 5, "Ov": 6}
_WIFI_MESSAGE_PERIOD_S = 2.0


class GrblHal(Grbl):
    """Give it `HAL_SETTINGS` among its settings. Each field of its report has a bit in `$10`."""

    banner = "GrblHAL 1.1f ['$' or '$HELP' for help]"
    build_info = "[VER:1.1f.20260817:]", "[OPT:VNML+,100,1024,3,0]", "[FIRMWARE:grblHAL]"

    def _shows(self, field: str) -> bool:
        bit = _BIT_OF_FIELD.get(field.partition(":")[0])
        return bit is None or bool(int(self.settings[10]) >> bit & 1)


class FluidNc(Grbl):
    """Version 3.9.4. It spends its `boot_s` joining WiFi, and says so meanwhile."""

    banner = "Grbl 3.9 [FluidNC v3.9.4 (wifi) '$' for help]"
    build_info = "[VER:3.9 FluidNC v3.9.4:]", "[OPT:PHS]"
    skips_zero_dwell = True
    _next_message_s = 0.0

    def _serve(self, data: bytes) -> bytes:
        now_s = self._clock.now()
        if self._booted_s is not None and self._next_message_s <= now_s < self._booted_s:
            self._next_message_s = now_s + _WIFI_MESSAGE_PERIOD_S
            return b"[MSG:INFO: Connecting.]\r\n" + super()._serve(data)
        return super()._serve(data)
