"""Where a sweep runs, and who may connect to it."""
