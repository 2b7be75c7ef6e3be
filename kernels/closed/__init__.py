"""The closed chain's correlators."""
