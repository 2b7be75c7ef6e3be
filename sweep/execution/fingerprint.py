"""What the runner and a worker must have in common."""

import functools
from collections.abc import Sequence

# An expression, because it must also run where the package is missing. Text, because bytecode crashes other Pythons.
FINGERPRINT = (
    "['%d.%d' % __import__('sys').version_info[:2], __import__('importlib.metadata').metadata.version('xxz-sweep'),"
    " str(__import__('sweep.jobs').jobs.NUMERICS_VERSION)]"
)


@functools.cache
def our_fingerprint() -> list[str]:
    return eval(FINGERPRINT)


def mismatch(theirs: Sequence[str]) -> str | None:
    """How another process differs from this one, as the end of a sentence."""
    (python, version, numerics) = theirs
    (our_python, our_version, our_numerics) = our_fingerprint()
    if python != our_python:
        return f"runs Python {python}, not {our_python}"
    if (version, numerics) != (our_version, our_numerics):
        return f"has xxz-sweep {version} (numerics {numerics}), not {our_version} (numerics {our_numerics})"
    return None
