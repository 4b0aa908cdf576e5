# The battery of an ESS system, at unit 100. The GX holds the grid's power at a setpoint, so list it with control: ffc
# in the root area.
format: 1
maker: Victron Energy
model: GX, battery
source: victronenergy/dbus_modbustcp, attributes.csv.
unverified:
  - That the grid's power and its setpoint are positive on import, and 842 when charging.
  - The word order of 2716, which needs Venus OS 3.50. The older setpoints at 2700 and 2703 are stored in flash.
  - Whether and when the setpoint lapses.
  - That a phase which is not fitted reads as 0.
  - The battery's power is DC, and each power stops at 32.7 kW.

points:
  power_kw: {holding: 842, type: int16, scale: 0.001, sign: -1}
  soc_percent: {holding: 843}
  flow_kw: {sum: [grid_l1_w, grid_l2_w, grid_l3_w], scale: 0.001}
  flow_ref_kw: {holding: 2716, type: int32, scale: 0.001}
extras:
  grid_l1_w: {holding: 820, type: int16}
  grid_l2_w: {holding: 821, type: int16}
  grid_l3_w: {holding: 822, type: int16}
  battery_v: {holding: 840, scale: 0.1}
recognise: {battery_v: [9, 70], soc_percent: [0, 100]}
