format: 1
description: On command, the exchange is brought to zero and the PCC is opened.
function: transition
steps:
  - {do: island}
  - {until: islanded}
  - {until: settled}
