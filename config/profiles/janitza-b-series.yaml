format: 1
maker: Janitza
model: B-series
source: volkszaehler/mbmd, janitza.go.
unverified:
  - The sign of power. Set sign to -1 on power_kw if import reads as negative.
  - Whether the UMG meters share this block.

points:
  frequency_hz: {holding: 19050, type: float32}
  voltage_v: {holding: 19000, type: float32}  # L1
  power_kw: {holding: 19026, type: float32, scale: 0.001}
recognise: {frequency_hz: [45, 65], voltage_v: [50, 100000]}
