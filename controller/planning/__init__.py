"""The horizon: forecasts, tariffs, optimiser, rule strategies."""
