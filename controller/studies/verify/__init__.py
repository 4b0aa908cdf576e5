"""Fault and transition scenarios on a simulated copy of a site, judged from the plant's side."""
