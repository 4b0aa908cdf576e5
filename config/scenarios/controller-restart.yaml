format: 1
description: The controller is killed, and takes over again 10 s later without a bump.
function: fault
steps:
  - {do: restart, value: 10}
  - {until: settled}
