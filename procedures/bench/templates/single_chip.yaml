# A labcal bench. As written it runs on the simulator:
#   labcal check bench.yaml
#   labcal sweep bench.yaml --out run1
# For hardware, replace the two words "simulator" below, and give pc_address and console.
# Paths are relative to this file. Put Windows paths in 'single quotes'.
version: 1
board: {board}

radar:
  driver: dca1000
  host: simulator         # The DCA1000's address.
  # serial: unit-7        # Your own name for this unit. Captures and calibrations keep it.
  # pc_address:           # This PC's address on the card's cable.
  # console: COM4         # The first of the radar's two serial ports, such as /dev/ttyACM0.
  # cfg: my_profile.cfg   # Your own commands, in place of the chirp below. For any firmware that streams.

chirp:
  start_ghz: {start_ghz}
  slope_mhz_per_us: 66
  sample_rate_ksps: 5000
  samples: 256
  adc_start_us: 6
  ramp_end_us: 58
  idle_us: 12
  rx_gain_db: 36          # Lower it if the pre-flight check reports clipping.
  loops: 16               # Every demo takes 12, 16, 20 and so on.
  frames: 5               # The first is dropped.
  frame_period_ms: 100

