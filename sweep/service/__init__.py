"""The long-lived service: a runner beside a Dask scheduler, reached through the scheduler's own comms."""
