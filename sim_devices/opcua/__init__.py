"""A simulated OPC UA server."""
