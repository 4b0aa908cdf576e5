"""The predictive controller: one plan on the expected forecast, hedged against its errors."""
