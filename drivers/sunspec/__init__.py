"""SunSpec: the model chain, and its measurements and controls as named points."""
