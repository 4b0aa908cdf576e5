format: 1
description: The plant reaches the dispatch, stays there, and costs what the dispatch says.
function: dispatch
steps:
  - {until: dispatched}
  - {wait_s: 130}
  - {until: dispatched}
