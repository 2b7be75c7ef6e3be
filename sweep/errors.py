"""What can go wrong, in terms that the command line turns into a message and an exit status."""

WARNING = "warning: "
"""Starts a note that asks for caution, in a result and on the terminal."""


class SweepError(Exception):
    """A failure with a known cause. The message is written for the user.

    `SpecError` and `ResultError` are kinds of it, as are failures of a store, a file or a cluster.

    >>> try:
    ...     sweep.join(["no-such-result.nc"])
    ... except sweep.SweepError as error:
    ...     print(error)
    cannot read no-such-result.nc as a result: No such file or directory.
    """

    exit_status = 2


class SpecError(SweepError, ValueError):
    """A sweep has mistakes. `problems` lists all of them.

    >>> grid = {"N": 8, "delta": 1.5, "gamma": -0.5, "mu": 2}
    >>> try:
    ...     sweep.delayed({"grid": grid, "time": {"stop": 10}})
    ... except sweep.SpecError as error:
    ...     for problem in error.problems:
    ...         print(problem)
    grid.gamma: expected a number from 0 to 1e+06, such as 0.1, got -0.5.
    grid.mu: expected a number from -1 to 1, such as 0.1, got 2.
    """

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class ResultError(SweepError, ValueError):
    """A result cannot be analysed or joined as it is, or as it was asked to be.

    >>> grid = {"N": [4, 8], "delta": 0, "gamma": 0.5, "mu": 0.1, "boundary": "open"}
    >>> spec = {"solvers": ["exact"], "grid": grid, "time": {"stop": "steady"}}
    >>> ds = sweep.delayed(spec).compute()
    >>> try:
    ...     ds.transport.ensemble()
    ... except sweep.ResultError as error:
    ...     print(error)
    an ensemble needs the dimension `realization`: name it under [grid], and do not select one
    """


class StorageError(SweepError):
    """A store or a result cannot be read or written."""


class ClusterError(SweepError):
    """The cluster cannot be reached, or cannot do what was asked."""


class SchedulerLostError(ClusterError):
    """The scheduler went away during a sweep."""

    exit_status = 1


class SweepWarning(UserWarning):
    """A result deserves caution, or something was repaired along the way.

    A result keeps its warnings in `message`. To stop at the first, make it an error:

    >>> import warnings
    >>> grid = {"N": 4, "delta": 1.5, "gamma": 0.1, "mu": 0.1}
    >>> with warnings.catch_warnings(action="error", category=sweep.SweepWarning):
    ...     sweep.delayed({"solvers": ["volterra"], "grid": grid, "time": {"stop": 10}}).compute()
    Traceback (most recent call last):
    sweep.errors.SweepWarning: the prediction is unreliable for short chains (N ≤ 12) (1 point)
    """
