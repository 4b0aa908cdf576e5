format: 1
description: A unit is switched to local, and the load then rises by 10%.
function: fault
steps:
  - {do: local, role: upc_unit}
  - {wait_s: 5}
  - {do: scale_load, value: 1.1}
  - {until: settled}
