format: 1
maker: Eastron
model: SDM630
source: volkszaehler/mbmd, meters/rs485/sdm.go. Power and frequency agree with nielsbasjes/modbus-devices.
unverified:
  - Import is reported to be positive when the meter is wired the normal way.

max_read: 80
points:
  voltage_v: {input: 0, type: float32}  # L1
  power_kw: {input: 52, type: float32, scale: 0.001}
  reactive_kvar: {input: 60, type: float32, scale: 0.001}
  frequency_hz: {input: 70, type: float32}
recognise: {frequency_hz: [45, 65], voltage_v: [50, 500]}
