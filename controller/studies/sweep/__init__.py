"""One study for each point of a grid of site and state keys."""
