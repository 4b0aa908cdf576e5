"""Modbus TCP, RTU and RTU over TCP: links, read plans and register maps."""
