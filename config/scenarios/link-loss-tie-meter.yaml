format: 1
description: A tie meter goes silent for 45 s.
function: fault
steps:
  - {do: cut_link, role: tie_meter}
  - {wait_s: 45}
  - {do: restore_link, role: tie_meter}
  - {until: settled}
