format: 1
maker: ComAp
model: InteliLite 4
source: victronenergy/dbus-modbus-client, comap.py.
unverified:
  - The map may depend on each controller's configuration. Compare it with the one that your controller exports.
  - The source has no power setpoint. To dispatch the set, add power_ref_kw from its manual.

# 0x8000 means "invalid", in unsigned points too.
points:
  power_kw: {holding: 1020, type: int16}
  frequency_hz: {holding: 1036, scale: 0.1, invalid: [0x8000]}
  voltage_v: {holding: 1037, invalid: [0x8000]}  # L1
  running: {holding: 1298, enum: {8: 1, 7: 1, 1: 0}, otherwise: 0, invalid: [0x8000]}  # loaded, running, ready
  remote: {holding: 1382, enum: {2: 1}, otherwise: 0, invalid: [0x8000]}  # in auto
  run_command: {coil: 4700}
extras:
  fuel_percent: {holding: 1055, invalid: [0x8000]}
recognise: {remote: [1, 1], frequency_hz: [0, 70], run_command: [0, 1]}
