# The two-feeder 11.4 kV microgrid of Huang, Yao and Wu (2014). Money is in US dollars.
# From the paper: the source, transformers and conductor (Table 1), the units and their costs (Table 2), the three
# prices, the voltage band and the 300 A limit.
# Made up, where the paper has only a figure or nothing: every length, the order of the buses, every line marked
# "assumed", and all the profiles in huang-day.csv.
format: 1
name: huang
description: Two 11.4 kV feeders with gas turbines, fuel cells, diesels, wind and PV
timezone: Asia/Taipei
frequency_hz: 60

grid:
  import_max_kw: 8000                      # assumed
  export_max_kw: 4000                      # assumed
  buy_price: &summer                       # the hours are assumed
    - {value: 0.2392, from: "10:00", to: "12:00"}
    - {value: 0.2392, from: "13:00", to: "17:00"}
    - {value: 0.0894, from: "08:00", to: "23:00"}
    - {value: 0.0447}
  sell_price: *summer

# Every kvar range and droop gain is assumed. As in the paper, a diesel is the swing bus of the island.
generators:
  GT1: &gas_turbine
    bus: gt1
    max_kw: 1790
    min_kvar: -600
    max_kvar: 850
    droop_kw_per_hz: 1790
    cost: {fixed: 0.4969, linear: 0.0116, quadratic: 0.0001987}
  GT2: {<<: *gas_turbine, bus: gt2}
  FC1: &fuel_cell
    bus: fc1
    max_kw: 1000
    min_kvar: -400
    max_kvar: 400
    droop_kw_per_hz: 1000
    cost: {linear: 0.0848}
  FC2: {<<: *fuel_cell, bus: fc2}
  DE1: &diesel
    bus: de1
    max_kw: 1500
    min_kvar: -600
    max_kvar: 1100
    droop_kw_per_hz: 1500
    grid_forming: true
    cost: {fixed: 0.3312, linear: 0.0156, quadratic: 0.0002484}
  DE2: {<<: *diesel, bus: de2}

renewables:
  pv: {kind: pv, bus: pv, max_kw: 500, curtailable: true}
  wind: {kind: wind, bus: wind, max_kw: 1500, curtailable: true}

loads:                                     # the kinds are the paper's; sizes and power factors are assumed
  homes_1: {bus: f1_1, peak_kw: 1200, power_factor: 0.95}
  offices: {bus: f1_2, peak_kw: 1100, power_factor: 0.92}
  shops: {bus: f1_3, peak_kw: 1300, power_factor: 0.9}
  homes_2: {bus: f2_1, peak_kw: 1000, power_factor: 0.95}
  works: {bus: f2_2, peak_kw: 1900, power_factor: 0.85}

network:
  source: {bus: grid, short_circuit_mva: 8129, x_over_r: 34}
  voltage_min_pu: 0.975
  voltage_max_pu: 1.025
  buses:
    grid: {kv: 161}
    main: {kv: 11.4}
    f1_1: {kv: 11.4}
    f1_2: {kv: 11.4}
    f1_3: {kv: 11.4}
    f2_1: {kv: 11.4}
    f2_2: {kv: 11.4}
    f2_3: {kv: 11.4}
    gt1: {kv: 0.48}
    gt2: {kv: 0.48}
    fc1: {kv: 0.48}
    fc2: {kv: 0.48}
    de1: {kv: 0.48}
    de2: {kv: 0.48}
    pv: {kv: 0.48}
    wind: {kv: 0.48}
  lines:
    l1_1: &xpw_477 {from: main, to: f1_1, length_km: 2, r_ohm_per_km: 0.131, x_ohm_per_km: 0.364, max_a: 300}
    l1_2: {<<: *xpw_477, from: f1_1, to: f1_2, length_km: 1.5}
    l1_3: {<<: *xpw_477, from: f1_2, to: f1_3, length_km: 1.5}
    l2_1: {<<: *xpw_477, from: main, to: f2_1, length_km: 2}
    l2_2: {<<: *xpw_477, from: f2_1, to: f2_2, length_km: 2.5}
    l2_3: {<<: *xpw_477, from: f2_2, to: f2_3, length_km: 2}
  transformers:
    t_main: {from: grid, to: main, rating_kva: 25000, impedance_percent: 8, x_over_r: 16.32, connection: Dyn1}
    t_gt1: {from: f1_1, to: gt1, rating_kva: 2000, impedance_percent: 4.9, x_over_r: 10}
    t_gt2: {from: f1_3, to: gt2, rating_kva: 2000, impedance_percent: 4.9, x_over_r: 10}
    t_fc1: {from: f1_2, to: fc1, rating_kva: 1500, impedance_percent: 6, x_over_r: 7}
    t_fc2: {from: f1_3, to: fc2, rating_kva: 1500, impedance_percent: 6, x_over_r: 7}
    t_pv: {from: f1_2, to: pv, rating_kva: 500, impedance_percent: 9.6, x_over_r: 7}
    t_de1: {from: f2_1, to: de1, rating_kva: 2000, impedance_percent: 4.9, x_over_r: 10}
    t_de2: {from: f2_2, to: de2, rating_kva: 2000, impedance_percent: 4.9, x_over_r: 10}
    t_wind: {from: f2_3, to: wind, rating_kva: 1500, impedance_percent: 6, x_over_r: 7}
