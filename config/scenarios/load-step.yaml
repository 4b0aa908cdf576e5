format: 1
description: Every load rises by 4%, then to 20% above where it began, and falls back.
function: dispatch
steps:
  - {do: scale_load, value: 1.04}
  - {until: settled}
  - {do: scale_load, value: 1.2}
  - {until: settled}
  - {do: scale_load, value: 1}
  - {until: settled}
