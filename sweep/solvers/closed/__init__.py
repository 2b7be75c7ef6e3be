"""The solvers of the closed chain: its two correlators, each from several sources."""
