version: 1
radar: {driver: tda2, host: simulator, chip_state: chip_state.json}
rail: {driver: zaber, port: simulator, microstep_um: 0.047625, speed_mm_per_s: 20}
chirp: {samples: 128, sample_rate_ksps: 2500, loops: 1, frames: 3, frame_period_ms: 5}
sweep: {stops: 4}
calibration: {height_m: 0}
simulator: {scene: attic, snr_db: 18, flaws: none}
