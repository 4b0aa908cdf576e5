"""AC power flow and its limits."""
