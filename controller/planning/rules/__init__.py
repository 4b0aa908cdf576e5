"""Strategies that need no forecast: each decides one interval from what is measured in it."""
