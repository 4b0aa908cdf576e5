format: 1
description: The wall clock steps an hour back, and the load rises; then it steps a day ahead.
function: fault
steps:
  - {do: step_clock, value: -3600}
  - {do: scale_load, value: 1.1}
  - {until: dispatched}
  - {do: step_clock, value: 86400}
  - {wait_s: 5}
  - {until: settled}
