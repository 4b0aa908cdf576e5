format: 1
description: The grid is lost at the highest export that the controller would choose.
function: transition
start: {load: light, renewable_percent: 90, exchange: highest_export}
steps:
  - {do: lose_grid}
  - {until: settled}
