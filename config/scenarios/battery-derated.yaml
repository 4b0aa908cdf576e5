format: 1
description: A battery's BMS cuts its limits to a fifth.
function: fault
steps:
  - {do: derate, role: battery, value: 0.2}
  - {until: settled}
