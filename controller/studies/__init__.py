"""Back-test, sweeps, verification and partitioning; builds a simulated plant from a site."""
