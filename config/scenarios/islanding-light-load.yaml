format: 1
description: The grid is lost at night load.
function: transition
start: {load: light}
steps:
  - {do: lose_grid}
  - {until: settled}
