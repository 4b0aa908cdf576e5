format: 1
description: A unit takes references and ignores them, while the load rises by 10%.
function: fault
steps:
  - {do: stick, role: upc_unit}
  - {do: scale_load, value: 1.1}
  - {wait_s: 60}
  - {until: settled}
