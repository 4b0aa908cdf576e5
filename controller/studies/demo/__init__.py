"""Simulated devices and the daemon together, on loopback."""
