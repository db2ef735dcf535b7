"""The cascade through mmWave Studio, which runs Lua sent to TCP 2777."""
