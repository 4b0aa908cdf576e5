format: 1
description: A UPC unit goes silent for 45 s.
function: fault
steps:
  - {do: cut_link, role: upc_unit}
  - {wait_s: 45}
  - {do: restore_link, role: upc_unit}
  - {until: settled}
