format: 1
description: The PCC meter goes silent for 45 s.
function: fault
steps:
  - {do: cut_link, target: pcc}
  - {wait_s: 45}
  - {do: restore_link, target: pcc}
  - {until: settled}
