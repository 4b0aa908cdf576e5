"""OPC UA: sessions, security, and nodes as named points."""
