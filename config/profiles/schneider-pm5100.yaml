format: 1
maker: Schneider Electric
model: PM5100 and iEM3000
source: SolarNetwork/solarnetwork-node, PM5100Register.java. volkszaehler/mbmd has the same addresses for the iEM3000.
unverified:
  - The sign of power. Set sign to -1 on power_kw if import reads as negative.

address_base: 1  # as in Schneider's register list: one higher than on the wire
points:
  voltage_v: {holding: 3036, type: float32}  # mean of the phases, to neutral
  power_kw: {holding: 3060, type: float32}
  reactive_kvar: {holding: 3068, type: float32}
  frequency_hz: {holding: 3110, type: float32}
recognise: {frequency_hz: [45, 65], voltage_v: [50, 100000]}
