"""A job's script. dask-jobqueue writes it, so that a site's settings for that apply."""

import re
import shlex
import sys

import dask.config

from sweep.clusters.access import Access
from sweep.clusters.slurm.recipe import MIB, Recipe
from sweep.defaults import LOOPBACK
from sweep.errors import ClusterError

_UNFIT = re.compile(r"(^|\s)(--wait|-W|--array|-a\d*)(=|-\d|\s|$)")


def _configured(setting: str, old_name: str) -> list[str]:
    """dask-jobqueue itself reads these only if we pass nothing."""
    settings = dask.config.get("jobqueue.slurm")
    lines = dask.config.get(setting, None, settings) or dask.config.get(old_name, None, settings) or []
    return [lines] if isinstance(lines, str) else list(map(str, lines))


def _worker_flags(recipe: Recipe, name: str, memory: int, access: Access) -> list[str]:
    flags = ["--name", name, "--nthreads", str(recipe.cores), *recipe.retirement()]
    flags += ["--memory-limit", str(memory)]  # dask-jobqueue rounds it up
    flags += ["--dashboard-address", f"{LOOPBACK}:0"]
    if access.host == LOOPBACK:
        flags += ["--host", LOOPBACK]
    files = access.security.get_tls_config_for_role("worker") if access.security else {}
    for key in ("ca_file", "cert", "key"):
        if files.get(key):
            flags.append(f"--tls-{key.replace('_', '-')}={files[key]}")
    return list(map(shlex.quote, flags))


def _log_pattern(recipe: Recipe, name: str, stream: str) -> str:
    path = str(recipe.log(name, "\0", stream))
    return shlex.quote(path.replace("%", "%%").replace("\0", "%j"))


def refuse_unfit_directives(recipe: Recipe) -> None:
    for directive in [*_configured("job-extra-directives", "job-extra"), *recipe.directives]:
        if _UNFIT.search(directive):
            raise ClusterError(
                f"the directive {directive!r} cannot be used: sbatch must queue one job and return. "
                "Remove it from the recipe, or from Dask's jobqueue.slurm.job-extra-directives."
            )


def job_script(recipe: Recipe, name: str, memory: int, scheduler: str, access: Access) -> str:
    """Of two directives or flags the later wins. So the configured ones come first, and those that we rely on last."""
    from dask_jobqueue.slurm import SLURMJob

    relied_on = [
        f"-J {name}",
        f"-t {recipe.walltime}",
        f"-e {_log_pattern(recipe, name, 'err')}",
        f"-o {_log_pattern(recipe, name, 'out')}",
    ]
    job = SLURMJob(
        scheduler=shlex.quote(scheduler),
        name=name,
        python=dask.config.get("jobqueue.slurm.python", None) or shlex.quote(sys.executable),
        cores=recipe.cores,
        processes=1,  # so that one task can have the job's memory and all its cores
        memory=f"{memory}B",
        job_cpu=recipe.cores,
        job_mem=f"{memory // MIB}M",
        walltime=recipe.walltime,
        queue=recipe.queue,
        account=recipe.account,
        job_name=name,
        interface="" if access.host == LOOPBACK else None,  # a worker refuses it beside --host
        job_extra_directives=[*recipe.directives, *relied_on],
        job_script_prologue=[*_configured("job-script-prologue", "env-extra"), *recipe.prologue],
        worker_extra_args=[*_configured("worker-extra-args", "extra"), *_worker_flags(recipe, name, memory, access)],
    )
    configured = [f"#SBATCH {directive}" for directive in _configured("job-extra-directives", "job-extra")]
    job.job_header = "\n".join([*configured, job.job_header])
    return job.job_script()
