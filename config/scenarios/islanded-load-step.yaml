format: 1
description: In an island, every load rises by 10% and falls back.
function: dispatch
start: {load: light}
steps:
  - {do: island}
  - {until: islanded}
  - {until: settled}
  - {do: scale_load, value: 1.1}
  - {until: settled}
  - {do: scale_load, value: 1}
  - {until: settled}
