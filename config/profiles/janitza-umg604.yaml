format: 1
maker: Janitza
model: UMG 604
source: OpenEMS/openems, io.openems.edge.meter.janitza.
unverified:
  - The sign of power. Set sign to -1 on power_kw if import reads as negative.

points:
  frequency_hz: {holding: 1439, type: float32}
  voltage_v: {holding: 1317, type: float32}  # L1
  power_kw: {holding: 1369, type: float32, scale: 0.001}
  reactive_kvar: {holding: 1371, type: float32, scale: 0.001}
recognise: {frequency_hz: [45, 65], voltage_v: [50, 100000]}
