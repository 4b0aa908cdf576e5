format: 1
description: Every device goes silent for 45 s.
function: fault
steps:
  - {do: cut_link}
  - {wait_s: 45}
  - {do: restore_link}
  - {until: settled}
