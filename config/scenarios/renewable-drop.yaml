format: 1
description: Every renewable falls at once from 80% of its rating to 16%, and comes back.
function: dispatch
start: {renewable_percent: 80}
steps:
  - {do: scale_renewable, value: 0.2}
  - {until: settled}
  - {do: scale_renewable, value: 1}
  - {until: settled}
