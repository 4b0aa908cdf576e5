"""Splitting a site's units and customers into microgrids at least total cost (Bae and Kim)."""
