format: 1
description: With the grid gone, the bus goes dead, and is energised again on command.
function: transition
start: {load: light}
steps:
  - {do: blackout}
  - {wait_s: 10}
  - {do: black_start}
  - {until: energised}
  - {until: settled}
