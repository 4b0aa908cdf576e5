format: 1
maker: Janitza
model: UMG 96RM-E
source: OpenEMS/openems, io.openems.edge.meter.janitza.
unverified:
  - The sign of power. Set sign to -1 on power_kw if import reads as negative.

points:
  frequency_hz: {holding: 800, type: float32}
  voltage_v: {holding: 808, type: float32}  # L1
  power_kw: {holding: 874, type: float32, scale: 0.001}
  reactive_kvar: {holding: 882, type: float32, scale: 0.001}
recognise: {frequency_hz: [45, 65], voltage_v: [50, 100000]}
