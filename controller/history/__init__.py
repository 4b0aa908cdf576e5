"""SQLite: samples, decisions, events, and state that outlives a restart."""
