format: 1
description: A battery and its BMS go silent for 45 s.
function: fault
steps:
  - {do: cut_link, role: battery}
  - {wait_s: 45}
  - {do: restore_link, role: battery}
  - {until: settled}
