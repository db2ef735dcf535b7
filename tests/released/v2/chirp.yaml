version: 1
start_ghz: 77
slope_mhz_per_us: 66
sample_rate_ksps: 5000
samples: 256
loops: 16
tx_order: [1, 3, 2]
adc_start_us: 6
idle_us: 12
ramp_end_us: 58
frame_period_ms: 100
lanes: 2
iq_swap: true
