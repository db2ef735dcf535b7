# A labcal bench. As written it runs on the simulator:
#   labcal check bench.yaml
#   labcal sweep bench.yaml --out run1
# For hardware, replace the two words "simulator" below and give the firmware.
# Paths are relative to this file. Put Windows paths in 'single quotes'.
version: 1
board: {board}

radar:
  driver: tda2            # tda2: straight to the capture board. studio: through mmWave Studio.
  host: simulator         # tda2: the capture board's address. studio: the Studio PC's.
  # serial: unit-7        # Your own name for this unit. Captures and calibrations keep it.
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

