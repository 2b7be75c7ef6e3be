"""The units of work: jobs, their batches of samples, and tasks."""

NUMERICS_VERSION = 1
"""Part of every key. Raise it with any change to what a task returns or to how samples are cut into batches."""
