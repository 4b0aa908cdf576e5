format: 1
description: The unit with the highest output trips.
function: fault
steps:
  - {do: trip, role: largest_unit}
  - {until: settled}
