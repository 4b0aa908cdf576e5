"""`mgcc check --connect`: read every point once, and look for mistakes in the point maps."""
