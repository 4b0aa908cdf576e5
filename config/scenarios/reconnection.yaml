format: 1
description: An island is told to reconnect as soon as the grid is back, and waits for it to prove healthy.
function: transition
start: {load: light}
steps:
  - {do: island}
  - {until: islanded}
  - {do: lose_grid}
  - {until: settled}
  - {do: restore_grid}
  - {wait_s: 3}
  - {do: reconnect}
  - {until: connected}
  - {until: settled}
