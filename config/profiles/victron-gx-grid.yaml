# The grid meter of a GX system, at unit 100.
format: 1
maker: Victron Energy
model: GX, grid meter
source: victronenergy/dbus_modbustcp, attributes.csv.
unverified:
  - That power is positive on import.
  - That a phase which is not fitted reads as 0.

points:
  power_kw: {sum: [l1_w, l2_w, l3_w], scale: 0.001}
extras:
  l1_w: {holding: 820, type: int16}
  l2_w: {holding: 821, type: int16}
  l3_w: {holding: 822, type: int16}
