format: 1
name: feeder
grid: {import_max_kw: 500}
loads:
  far: {bus: end, power_factor: 0.95}
network:
  source: {bus: start}
  buses: {start: {kv: 0.4}, end: {kv: 0.4}}
  lines:
    cable: {from: start, to: end, r_ohm: 0.03, x_ohm: 0.01, max_a: 300}
