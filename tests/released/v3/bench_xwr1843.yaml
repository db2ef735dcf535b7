# A labcal bench. As written it runs on the simulator:
#   labcal check bench.yaml
#   labcal sweep bench.yaml --out run1
# For hardware, replace the two words "simulator" below, and give pc_address and console.
# Paths are relative to this file. Put Windows paths in 'single quotes'.
version: 1
board: xwr1843

radar:
  driver: dca1000
  host: simulator         # The DCA1000's address.
  # pc_address:           # This PC's address on the card's cable.
  # console: COM4         # The first of the radar's two serial ports, such as /dev/ttyACM0.
  # cfg: my_profile.cfg   # Your own commands, in place of the chirp below. For any firmware that streams.

chirp:
  start_ghz: 77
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

rail:
  driver: grbl            # grbl, esp, zaber, manual, or your own module:Class. external: you move the board.
  port: simulator         # Such as COM3 or /dev/ttyUSB0. For esp, a VISA name such as ASRL3::INSTR.
  speed_mm_per_s: 10
  home: true              # false for a rail that cannot home.
  # microstep_um: 0.047625   # zaber only: from the stage's data sheet.

sweep:
  mode: moving            # moving: one recording while the carriage cruises. stops: one at each stop.
  # stops: 12             # 4 or more. Giving it makes the sweep stop, whatever the mode.
  # centre_mm: -150       # In the rail's own coordinate. The default is the middle of its travel.
  settle_s: 0.5           # The wait after each move, for vibration to die down.
  backlash_mm: 1          # Every stop is approached from at least this far below.

calibration:
  method: auto            # auto, wide, nf-joint, ff-joint, nf, ff, tc, or none to record only.
  # range_m: 1.0          # Roughly where the near target is.
  # height_m: 0           # Its height above the middle of the antennas, for TX1-3. A post needs none.
  # radius_m: 0.05        # Of an upright post; with height_m, of a sphere.

simulator:                # Ignored with real devices.
  scene: post             # A furnished room with a post in it. For the others, see docs/simulator.md.
  seed: 1
  snr_db: 10
  flaws: all              # A real board's and room's. Or none, or a list: see docs/simulator.md.
  realistic_time: false
  # faults:
  #   - {kind: short_capture, after_captures: 3}
