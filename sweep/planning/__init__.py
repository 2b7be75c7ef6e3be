"""From a sweep to its jobs and tasks. It is not named `plan`, because `sweep.plan` is a function."""
