format: 1
description: The grid is lost at peak load.
function: transition
start: {load: heavy}
steps:
  - {do: lose_grid}
  - {until: settled}
