"""sbatch, squeue and scancel."""

import getpass
import re
import subprocess
import tempfile
from typing import NamedTuple

_PATIENCE = 120  # seconds
_PASSING = re.compile(
    "timed out|unable to contact|connection re|try again|temporarily|zero bytes|communicat", re.IGNORECASE
)


class SlurmError(Exception):
    @property
    def will_pass(self) -> bool:
        """The controller is busy or away. A job may have been queued all the same."""
        return bool(_PASSING.search(str(self)))


class Queued(NamedTuple):
    job_id: str
    state: str
    reason: str
    name: str


def _call(*command: str) -> str:
    try:
        # A session of its own, so that Ctrl-C cannot leave us unsure whether it acted.
        done = subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=_PATIENCE, start_new_session=True
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise SlurmError(f"{command[0]}: {error}") from None
    if done.returncode:
        raise SlurmError(" ".join(done.stderr.split()) or f"{command[0]} ended with status {done.returncode}")
    return done.stdout


def submit(script: str) -> str | None:
    """The job's id, if sbatch names one. A site's banner may come first."""
    with tempfile.NamedTemporaryFile("w", encoding="utf-8", suffix=".sh") as file:
        file.write(script)
        file.flush()
        answer = _call("sbatch", file.name)
    found = re.findall(r"Submitted batch job (\d+)", answer) or re.findall(r"(?m)^(\d+)(?:;\S+)?$", answer)
    return found[-1] if found else None


def queued(prefix: str) -> list[Queued]:
    """Our jobs that are waiting, running or ending."""
    answer = _call("squeue", "--all", "--noheader", "--user", getpass.getuser(), "--format", "%i|%T|%r|%j")
    rows = [Queued(*fields) for line in answer.splitlines() if len(fields := line.strip().split("|")) == 4]
    return [row for row in rows if row.name.startswith(prefix)]


def cancel(job_id: str) -> None:
    _call("scancel", job_id)
