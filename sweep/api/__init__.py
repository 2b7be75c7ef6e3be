"""The functions that `sweep` exports for running a sweep from Python."""
