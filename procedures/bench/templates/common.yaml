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
  restarts: true          # Every command starts the radar anew and moves its chips, as on a real board.
  snr_db: 10
  flaws: all              # A real board's and room's. Or none, or a list: see docs/simulator.md.
  realistic_time: false
  # faults:
  #   - {kind: short_capture, after_captures: 3}
