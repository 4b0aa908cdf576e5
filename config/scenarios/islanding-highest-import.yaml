format: 1
description: The grid is lost at the highest import that the controller would choose.
function: transition
start: {load: heavy, renewable_percent: 0, exchange: highest_import}
steps:
  - {do: lose_grid}
  - {until: settled}
