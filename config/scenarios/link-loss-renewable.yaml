format: 1
description: A renewable goes silent for 45 s.
function: fault
steps:
  - {do: cut_link, role: renewable}
  - {wait_s: 45}
  - {do: restore_link, role: renewable}
  - {until: settled}
