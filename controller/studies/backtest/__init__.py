"""Strategies compared in closed loop on recorded data."""
