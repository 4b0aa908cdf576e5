"""Simulated devices behind a Modbus server: point maps, SunSpec, register images, and their faults."""
