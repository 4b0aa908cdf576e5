"""The site file: schema, loading, validation."""
