"""What can go wrong, in terms that the command line turns into a message and an exit status."""

WARNING = "warning: "
"""Starts a note that asks for caution, in a result and on the terminal."""


class SweepError(Exception):
    """A failure with a known cause. The message is written for the user."""

    exit_status = 2


class SpecError(SweepError, ValueError):
    """A sweep has mistakes. `problems` lists all of them."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class ResultError(SweepError, ValueError):
    """A result cannot be analysed or joined as it is, or as it was asked to be."""


class StorageError(SweepError):
    """A store or a result cannot be read or written."""


class ClusterError(SweepError):
    """The cluster cannot be reached, or cannot do what was asked."""


class SchedulerLostError(ClusterError):
    """The scheduler went away during a sweep."""

    exit_status = 1


class SweepWarning(UserWarning):
    """A result deserves caution, or something was repaired along the way."""
