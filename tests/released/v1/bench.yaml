version: 1
radar:
  driver: tda2
  host: simulator
  delete_after_copy: false
rail:
  driver: grbl
  port: simulator
  speed_mm_per_s: 10
  home: true
chirp:
  start_ghz: 77
  slope_mhz_per_us: 70
  sample_rate_ksps: 2500
  samples: 128
  adc_start_us: 5
  ramp_end_us: 57
  idle_us: 7
  rx_gain_db: 48
  loops: 1
  frames: 5
  frame_period_ms: 100
sweep:
  stops: 4
  settle_s: 0.5
  backlash_mm: 1
calibration:
  method: auto
  height_m: 0
simulator:
  scene: attic
  seed: 1
  snr_db: 10
  realistic_time: false
