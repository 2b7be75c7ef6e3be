"""Operators on long chains, as real matrix product states over Pauli strings."""
