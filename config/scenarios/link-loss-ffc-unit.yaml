format: 1
description: An FFC unit goes silent for 45 s.
function: fault
steps:
  - {do: cut_link, role: ffc_unit}
  - {wait_s: 45}
  - {do: restore_link, role: ffc_unit}
  - {until: settled}
