"""The sweeps that a service knows, kept in its store so that they outlive it."""

import json
import threading
import warnings

import xarray as xr

from sweep.errors import ClusterError, SpecError, SweepError, SweepWarning
from sweep.execution.checkpoints import Checkpoints
from sweep.execution.ledger import Ledger
from sweep.execution.placement import refuse_oversized_result
from sweep.execution.runner import Runner
from sweep.jobs.job import digest
from sweep.planning.plan import make_plan
from sweep.planning.size import result_bytes
from sweep.results.store import FORMAT_VERSION, Store
from sweep.spec import Spec, spec_from_text
from sweep.spec.values import suggestion
from sweep.support.files import atomic_path


class Registry:
    """Any thread may call these. Planning can take a while, so none of it runs on the scheduler's loop."""

    def __init__(self, runner: Runner, store: Store, checkpoints: Checkpoints | None) -> None:
        self.runner, self.store, self.checkpoints = runner, store, checkpoints
        self.folder = store.folder / "sweeps"
        self.ledgers: dict[str, Ledger] = {}
        self._changing = threading.Lock()

    def _record(self, spec: Spec, cancelled: bool) -> None:
        # A name is text, never a path.
        with atomic_path(self.folder / f"{digest(spec.name)[:32]}.json") as draft:
            self.folder.mkdir(exist_ok=True)
            record = {"format_version": FORMAT_VERSION, "sweep": spec.to_toml(), "cancelled": cancelled}
            draft.write_text(json.dumps(record, indent=1))

    def _open(self, spec: Spec) -> Ledger:
        return Ledger(make_plan(spec), self.store, self.checkpoints, verify=True)

    def _start(self, ledger: Ledger) -> None:
        self.ledgers = self.ledgers | {ledger.plan.spec.name: ledger}
        self.runner.add(ledger)

    def resume(self) -> None:
        for path in sorted(self.folder.glob("*.json"), key=lambda path: path.stat().st_mtime):
            try:
                record = json.loads(path.read_bytes())
                ledger = self._open(spec_from_text(record["sweep"]))
                ledger.cancelled = record["cancelled"]
            except (OSError, ValueError, KeyError, TypeError, SweepError) as error:
                warnings.warn(f"cannot resume the sweep in {path}: {error}", SweepWarning, stacklevel=1)
            else:
                self._start(ledger)

    def find(self, name: str) -> Ledger:
        if name not in self.ledgers:
            hint = suggestion(name, self.ledgers) if self.ledgers else "Nothing has been submitted."
            raise ClusterError(f"the service has no sweep named {name!r}. {hint}")
        return self.ledgers[name]

    def dataset(self, name: str) -> xr.Dataset:
        ledger = self.find(name)
        dataset = ledger.dataset()
        if ledger.active:
            self.runner.add(ledger)  # again, should reading have found damage
        else:
            ledger.free_memory()
        return dataset

    def submit(self, text: str, replace: bool) -> tuple[Ledger, str]:
        """The sweep's ledger, and what was done with it."""
        spec = spec_from_text(text)
        ledger = self._open(spec)
        refuse_oversized_result(result_bytes(spec))
        with self._changing:
            known = self.ledgers.get(spec.name)
            same = known is not None and known.plan.spec.to_toml() == spec.to_toml()
            if known and same and (known.active or not (known.failures or ledger.active)):
                return known, "already submitted"
            if known and not same and not replace:
                raise SpecError(
                    f"name: {spec.name!r} is taken by a different sweep. Rename yours, or submit with --replace."
                )
            self.runner.roster.refuse_oversized(ledger.missing_tasks())
            self._record(spec, cancelled=False)
            self._start(ledger)
            if known:
                self.runner.cancel(known)  # after the start, so that tasks which both want keep running
        return ledger, "resumed" if same else "replaced" if known else "submitted"

    def cancel(self, name: str) -> Ledger:
        with self._changing:
            ledger = self.find(name)
            if ledger.active:
                self._record(ledger.plan.spec, cancelled=True)
                self.runner.cancel(ledger)
        return ledger
