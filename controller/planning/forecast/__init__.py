"""Forecasts with uncertainty, learned from the site's own history."""
