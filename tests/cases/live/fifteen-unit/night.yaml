# 1,500 kW on a still night, for the sweeps in docs/papers.md.
load_kw: {north_load: 525, centre_load: 375, south_load: 600}
available_kw: {pv: 0, wind: 0}
