# The stand-alone microgrid of DongAo Island, after Ma, Yang, Guo and Wang (2015). Money is in yuan.
# From the paper: the plant's sizes, the four charge levels and the unit costs of wind, PV and battery.
# Made up, where the paper gives no figure: every line marked "assumed".
format: 1
name: dongao
description: A stand-alone island with wind, PV, one diesel, one battery and desalination

# Assumed. At typical load and wind this is near the 0.2 per unit that the paper's diesel holds as master.
reserve: {load_percent: 10, renewable_percent: 10}

generators:
  diesel:
    min_kw: 40
    max_kw: 200
    grid_forming: true
    droop_kw_per_hz: 200                   # assumed
    cost: {fixed: 172.8, linear: 2.526}    # a line through the paper's 4.49 a kWh at 88 kW; its slope is assumed
    commitment: {start_cost: 50, min_up_minutes: 30, min_down_minutes: 15}   # assumed

batteries:
  bess:
    capacity_kwh: 400
    charge_max_kw: 100
    discharge_max_kw: 100
    charge_efficiency_percent: 95          # assumed
    discharge_efficiency_percent: 95       # assumed
    soc_min_percent: 20
    soc_low_percent: 30
    soc_high_percent: 85
    soc_max_percent: 100
    grid_forming: true
    droop_kw_per_hz: 200                   # assumed
    wear_cost_per_kwh: 0.6                 # these two add up to the paper's 4.49; the split is assumed
    depreciation_per_kwh: 3.89

# The columns are those of a file with output per kW installed.
renewables:
  wind: {kind: wind, max_kw: 300, curtailable: true, column: wind_per_kw, scale: 300, depreciation_per_kwh: 2.059}
  pv: {kind: pv, max_kw: 100, curtailable: true, column: pv_per_kwp, scale: 100, depreciation_per_kwh: 3.587}

loads:
  village:
    peak_kw: 260
    column: load_kw
    scale: 0.152314                        # brings Ouessant's peak of 1,707 kW to DongAo's 260
  desalination:
    flexible: {block_kw: 30, blocks: 2, daily_kwh: 240}   # the quota is assumed
