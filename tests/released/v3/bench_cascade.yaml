# A labcal bench. As written it runs on the simulator:
#   labcal check bench.yaml
#   labcal sweep bench.yaml --out run1
# For hardware, replace the two words "simulator" below and give the firmware.
# Paths are relative to this file. Put Windows paths in 'single quotes'.
version: 1
board: cascade

radar:
  driver: tda2            # tda2: straight to the capture board. studio: through mmWave Studio.
  host: simulator         # tda2: the capture board's address. studio: the Studio PC's.
  # firmware: xwr22xx_metaImage.bin   # From TI's mmWave DFP. For studio, its path on the Studio PC.
  # board_host:           # studio only: the capture board's address.
  # studio_version: 3     # studio only: 2.1 or 3.
  delete_after_copy: false   # true frees the board's SSD once each copy is verified.

chirp:                    # The ramp must stay within 76-78 or 77-81 GHz.
  start_ghz: 77
  slope_mhz_per_us: 70
  sample_rate_ksps: 10000
  samples: 512
  adc_start_us: 5
  ramp_end_us: 57
  idle_us: 7
  rx_gain_db: 48          # Lower it if the pre-flight check reports clipping.
  loops: 2                # More give less noise, and larger files.
  frames: 5               # The first is dropped, and the board may lose two.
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
