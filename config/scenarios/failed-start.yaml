format: 1
description: An engine trips, is reset, and then fails its first start.
function: fault
start: {load: light}
steps:
  - {do: trip, role: engine}
  - {wait_s: 5}
  - {do: fail_starts, role: engine, value: 1}
  - {do: reset, role: engine}
  - {wait_s: 120}
  - {until: settled}
