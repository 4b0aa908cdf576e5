# Units end each name. An asset's power is positive when it supplies, and the grid's on import.
# The addresses below are on loopback, where `mgcc simulate` serves them. Replace each `device` with what
# `mgcc scan URL` prints for yours, and confirm it with `mgcc check --connect`.
format: 1
name: starter
description: A generator, a battery and PV behind one grid connection, with made-up figures.
timezone: UTC                      # of tariffs and calendar months, such as Europe/Oslo
frequency_hz: 50

control:
  write: false                     # shadow mode: everything is decided and shown, and nothing is written

grid:                              # leave it out on a stand-alone site
  import_max_kw: 250
  export_max_kw: 100
  buy_price: 0.20                  # per kWh; or a time-of-use table, or a column of spot prices
  sell_price: 0.05
  device:
    url: modbus://127.0.0.1:5020/1 # the unit id ends the URL
    points:                        # 0-based wire addresses, high word first
      power_kw: {input: 0, type: float32}
      frequency_hz: {input: 2, type: float32}
      breaker_closed: {discrete: 0}
      grid_healthy: {discrete: 1}
      open_command: {coil: 0}
      close_request: {coil: 1}     # asks the sync-check relay; it never closes the breaker itself

reserve:
  load_percent: 5                  # room kept, both ways, for swings of the load...
  renewable_percent: 20            # ...and of renewables
  islanding: fixed_droop           # keep the room that droop needs if the grid is lost; or adjustable_droop, none
  max_frequency_deviation_hz: 0.5

generators:
  engine:
    min_kw: 20
    max_kw: 200
    droop_kw_per_hz: 200           # as set in its governor
    grid_forming: true
    cost: {fixed: 4, linear: 0.16, quadratic: 0.0002}   # an hour
    device:
      url: modbus://127.0.0.1:5020/2
      points:
        power_kw: {input: 0, type: float32}
        power_ref_kw: {holding: 0, type: float32}

batteries:
  battery:
    capacity_kwh: 200
    charge_max_kw: 100
    discharge_max_kw: 100
    soc_min_percent: 15
    soc_max_percent: 95
    wear_cost_per_kwh: 0.03
    droop_kw_per_hz: 150
    device:                        # a list, if the inverter and the BMS are separate boxes
      url: modbus://127.0.0.1:5020/3
      points:
        power_kw: {input: 0, type: float32}
        soc_percent: {input: 2, type: float32}
        power_ref_kw: {holding: 0, type: float32}

renewables:
  roof:
    kind: pv
    max_kw: 80
    curtailable: true
    device: {url: "modbus://127.0.0.1:5020/4", profile: sunspec}

loads:
  building: {peak_kw: 180}         # critical; unmetered, so it is what the balance leaves
  # workshop: {peak_kw: 40, shed: {cost_per_kwh: 2}}
