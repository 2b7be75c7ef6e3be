"""Which source this process has imported. A kernel holds the code of all that it calls, so the whole package counts."""

import hashlib
from pathlib import Path

PACKAGE = Path(__file__).parents[1]


def digest_on_disk() -> str | None:
    """None if the source cannot be read, as in the middle of an upgrade."""
    try:
        contents = [path.read_bytes() for path in sorted(PACKAGE.rglob("*.py"))]
    except OSError:
        return None
    if not contents:
        return None
    return hashlib.sha256(b"".join(contents)).hexdigest()


DIGEST_AT_IMPORT = digest_on_disk()


def is_as_imported() -> bool:
    """After an upgrade under a running process, nothing tells which of its modules are old and which are new."""
    return DIGEST_AT_IMPORT is not None and digest_on_disk() == DIGEST_AT_IMPORT
