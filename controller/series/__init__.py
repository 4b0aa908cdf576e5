"""Time series, read as people export them."""
