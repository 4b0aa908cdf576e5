format: 1
maker: Deep Sea Electronics
model: GenComm controllers
source: victronenergy/dbus-modbus-client, dse.py.
unverified:
  - The source has no power setpoint. To dispatch the set, add power_ref_kw from its manual.
  - Some families lack the total power at 1536. There, sum the phases at 1052, 1054 and 1056.
  - Some families lack the engine state at 1408. Omit running there.
  - The 4520 MkII claims the start command and does not have it.

# The top eight values of each type are error codes.
points:
  power_kw: {holding: 1536, type: int32, scale: 0.001, invalid: [[0x7FFFFFF8, 0x7FFFFFFF]]}
  frequency_hz: {holding: 1031, scale: 0.1, invalid: [[0xFFF8, 0xFFFF]]}
  voltage_v: {holding: 1032, type: uint32, scale: 0.1, invalid: [[0xFFFFFFF8, 0xFFFFFFFF]]}  # L1
  running: {holding: 1408, enum: {3: 1, 2: 1, 0: 0, 1: 0, 4: 0, 5: 0, 6: 0}, invalid: [15, [0xFFF8, 0xFFFF]]}
  remote: {holding: 772, enum: {1: 1, 4: 1, 2: 0}, otherwise: 0, invalid: [[0xFFF8, 0xFFFF]]}  # in auto
  run_command:
    # A key and its complement in one request. It acts only in auto, which is left to the operator to select.
    commands:
      1: [{point: control_key, value: 0x8B94746B}]  # 35732: start
      0: [{point: control_key, value: 0x8B95746A}]  # 35733: cancel that start
extras:
  fuel_percent: {holding: 1027, invalid: [[0xFFF8, 0xFFFF]]}
  maker_code: {holding: 768}
  control_key: {holding: 4104, type: uint32}
recognise: {maker_code: [1, 1], frequency_hz: [0, 70], running: [0, 1]}
