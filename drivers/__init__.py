"""Modbus, SunSpec and OPC UA: named points in, named points out."""
