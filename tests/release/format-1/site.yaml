# Frozen at the first release. Never edit it: later releases must read it as it is.
format: 1
name: demo
description: Three areas with generators, PV, wind and a battery, on Modbus and OPC UA, with made-up figures.
timezone: Europe/Oslo

control:
  dispatch_interval_s: 10
  auto_reconnect: true
  reconnect_delay_s: 10            # short, for watching; a real grid code asks for minutes

areas:
  harbour: {}
  town: {parent: harbour, tie_max_kw: 150}
  hills: {parent: town, tie_max_kw: 120}

grid:
  import_max_kw: 400
  export_max_kw: 200
  buy_price:
    periods:
      - {value: 0.26, from: "16:00", to: "20:00", days: mon-fri}
      - {value: 0.07, from: "22:00", to: "06:00"}
      - {value: 0.12}
  sell_price: 0.05
  device:
    url: modbus://127.0.0.1:5020/1
    points:
      power_kw: {input: 0, type: int32, scale: 0.001}
      frequency_hz: {input: 2, type: float32}
      breaker_closed: {discrete: 0}
      grid_healthy: {discrete: 1}
      open_command: {coil: 0}
      close_request: {coil: 1}

reserve:
  load_percent: 5
  renewable_percent: 15
  islanding: fixed_droop
  max_frequency_deviation_hz: 0.5

generators:
  turbine:
    area: harbour
    control: ffc
    min_kw: 30
    max_kw: 300
    droop_kw_per_hz: 270
    grid_forming: true
    cost: {fixed: 4, linear: 0.13, quadratic: 0.0001}
    device:
      url: modbus://127.0.0.1:5021/1
      points: &ffc_unit
        power_kw: {input: 0, type: float32}
        flow_kw: {input: 2, type: float32}
        running: {input: 4}
        remote: {input: 5}
        flow_ref_kw: {holding: 0, type: float32}
        flow_droop_kw_per_hz: {holding: 2, type: float32}
  engine:
    area: town
    control: ffc
    min_kw: 20
    max_kw: 200
    droop_kw_per_hz: 180
    cost: {fixed: 3, linear: 0.14, quadratic: 0.0002}
    device: {url: "modbus://127.0.0.1:5022/1", points: *ffc_unit}
  fuel_cell:
    area: town
    min_kw: 10
    max_kw: 100
    droop_kw_per_hz: 90
    cost: {fixed: 1, linear: 0.09, quadratic: 0.0001}
    device:
      url: opc.tcp://127.0.0.1:4840
      points:
        power_kw: {node: "nsu=urn:mgcc:demo;s=FuelCell.Power"}
        running: {node: "nsu=urn:mgcc:demo;s=FuelCell.Running"}
        power_ref_kw: {node: "nsu=urn:mgcc:demo;s=FuelCell.Setpoint"}
  biogas:
    area: hills
    control: ffc
    min_kw: 10
    max_kw: 150
    droop_kw_per_hz: 140
    cost: {fixed: 2, linear: 0.11, quadratic: 0.0003}
    device: {url: "modbus://127.0.0.1:5023/1", points: *ffc_unit}

batteries:
  battery:
    area: harbour
    capacity_kwh: 400
    charge_max_kw: 100
    discharge_max_kw: 100
    soc_min_percent: 15
    soc_max_percent: 95
    wear_cost_per_kwh: 0.03
    droop_kw_per_hz: 150
    device:
      - url: modbus://127.0.0.1:5024/1       # the inverter
        points:
          power_kw: {input: 0, type: float32}
          power_ref_kw: {holding: 0, type: float32}
      - url: opc.tcp://127.0.0.1:4840        # the BMS
        points:
          soc_percent: {node: "nsu=urn:mgcc:demo;s=Pack.SoC"}
          charge_limit_kw: {node: "nsu=urn:mgcc:demo;s=Pack.ChargeLimit"}
          discharge_limit_kw: {node: "nsu=urn:mgcc:demo;s=Pack.DischargeLimit"}

renewables:
  pv:
    area: town
    kind: pv
    max_kw: 120
    curtailable: true
    device: {url: "modbus://127.0.0.1:5025/1", profile: sunspec}
  wind:
    area: hills
    kind: wind
    max_kw: 100
    curtailable: true
    device:
      url: opc.tcp://127.0.0.1:4840
      points:
        power_kw: {node: "nsu=urn:mgcc:demo;s=Wind.Power"}
        available_kw: {node: "nsu=urn:mgcc:demo;s=Wind.Available"}
        power_ref_kw: {node: "nsu=urn:mgcc:demo;s=Wind.Limit"}

loads:
  docks: {area: harbour, peak_kw: 230}
  clinic: {area: town, peak_kw: 130}
  homes:
    area: town
    peak_kw: 140
    shed: {cost_per_kwh: 2}
    device:
      url: modbus://127.0.0.1:5020/2
      points:
        power_kw: {input: 0, type: float32}
        connected: {discrete: 0}
        connect_command: {coil: 0}
  farms: {area: hills, peak_kw: 150}
