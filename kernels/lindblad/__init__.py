"""Solvers of the Lindblad equation itself."""
