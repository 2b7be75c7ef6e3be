"""sbatch, squeue and scancel, whatever the user's environment says to them."""

import os
import re
import shlex
import subprocess
import tempfile
from collections.abc import Iterable
from typing import NamedTuple

PATIENCE = 120  # seconds
_OUT_OF_REACH = re.compile("timed out|unable to contact|connection re|zero bytes|communicat", re.IGNORECASE)
_BUSY = re.compile("try again|temporarily", re.IGNORECASE)
_ENDED = {
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "COMPLETING", "DEADLINE", "FAILED"),
    *("NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "REVOKED", "TIMEOUT"),
}
# These would hide our jobs, spare them, multiply them or wait for their end. Other SBATCH_* are the site's defaults.
_MISLEADING = re.compile("SQUEUE_.*|SCANCEL_.*|SBATCH_ARRAY_INX|SBATCH_WAIT")


class SlurmError(Exception):
    @property
    def is_out_of_reach(self) -> bool:
        return bool(_OUT_OF_REACH.search(str(self)))

    @property
    def will_pass(self) -> bool:
        """The controller is busy or away. A job may have been queued all the same."""
        return self.is_out_of_reach or bool(_BUSY.search(str(self)))

    @property
    def says_it_has_ended(self) -> bool:
        return bool(re.search("invalid job id|already complet", str(self), re.IGNORECASE))


class Receipt(NamedTuple):
    job_id: str | None  # if sbatch names one
    cluster: str | None  # if that is not the one that the commands ask by default


class Queued(NamedTuple):
    job_id: str
    state: str
    reason: str
    name: str

    @property
    def has_ended(self) -> bool:
        return self.state in _ENDED


def call(command: list[str], patience: float = PATIENCE) -> str:
    environment = {name: value for name, value in os.environ.items() if not _MISLEADING.fullmatch(name)}
    try:
        done = subprocess.run(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=patience,
            start_new_session=True,  # so that Ctrl-C cannot leave us unsure whether it acted
        )
    except subprocess.TimeoutExpired:
        raise SlurmError(f"{command[0]} timed out after {patience:.0f} s") from None
    except OSError as error:
        raise SlurmError(f"{command[0]}: {error}") from None
    if done.returncode:
        raise SlurmError(" ".join(done.stderr.split()) or f"{command[0]} ended with status {done.returncode}")
    return done.stdout


def _directives(script: str) -> list[str]:
    """As arguments. Like sbatch, it reads up to the first command."""
    arguments = []
    for line in script.split("\n"):
        if line.strip() and not line.lstrip().startswith("#"):
            break
        if line.startswith("#SBATCH"):
            try:
                arguments += shlex.split(line.removeprefix("#SBATCH"), comments=True)
            except ValueError as error:
                raise SlurmError(f"cannot read the directive {line!r}: {error}") from None
    return arguments


def submit(script: str) -> Receipt:
    """The directives are repeated on the command line, because only that beats SBATCH_* in the environment."""
    with tempfile.NamedTemporaryFile(suffix=".sh") as file:
        file.write(os.fsencode(script))
        file.flush()
        answer = call(["sbatch", *_directives(script), file.name])
    # A site's banner may come first.
    as_usual = re.findall(r"Submitted batch job (\d+)(?: on cluster (\S+))?", answer)
    parsable = re.findall(r"(?m)^(\d+)(?:;(\S+))?$", answer)
    if not (as_usual or parsable):
        return Receipt(None, None)
    job_id, cluster = (as_usual or parsable)[-1]
    return Receipt(job_id, cluster or None)


def _ours_on(clusters: Iterable[str | None]) -> list[str]:
    """By our real id, because $USER may be anything."""
    named = ",".join(sorted(filter(None, clusters)))
    options = [f"--user={os.getuid()}"]
    if named:
        options.append(f"--clusters={named}")
    return options


def queued(clusters: Iterable[str | None], patience: float) -> list[Queued]:
    """All of this user's jobs, with those that ended in the last minutes."""
    options = "--all", "--noheader", "--states=all", "--format=%i|%T|%r|%j"
    answer = call(["squeue", *options, *_ours_on(clusters)], patience)
    rows = [line.strip().split("|", 3) for line in answer.splitlines()]
    return [Queued(*fields) for fields in rows if len(fields) == len(Queued._fields)]


def cancellation(which: str, clusters: Iterable[str | None]) -> list[str]:
    """The command for an id, or for --name=NAME."""
    return ["scancel", *_ours_on(clusters), which]
