"""The sweeps that a service knows, kept in its store so that they outlive it."""

import functools
import threading
import warnings
from pathlib import Path

from sweep.errors import ClusterError, SpecError, SweepError, SweepWarning
from sweep.execution.checkpoints import Checkpoints
from sweep.execution.ledger import Ledger
from sweep.execution.runner import Runner
from sweep.planning.plan import make_plan
from sweep.planning.size import check_points_fit_in_memory, result_bytes
from sweep.results.claims import read_claim, record_submission, remove_submission, submissions
from sweep.results.dataset import Assembly
from sweep.results.saving import write
from sweep.results.store import Store
from sweep.schema.values import suggestion
from sweep.spec import Spec, spec_from_text
from sweep.support.files import check_folder


class Registry:
    """Any thread may call these. Planning can take a while, so none of it runs on the scheduler's loop."""

    def __init__(self, runner: Runner, store: Store, checkpoints: Checkpoints | None) -> None:
        self.runner = runner
        self.store = store
        self.checkpoints = checkpoints
        self.ledgers: dict[str, Ledger] = {}
        self._changing = threading.Lock()

    def _open(self, spec: Spec) -> Ledger:
        return Ledger(make_plan(spec), self.store, self.checkpoints, verify=True)

    def _start(self, ledger: Ledger) -> None:
        self.ledgers = self.ledgers | {ledger.plan.spec.name: ledger}
        self.runner.add(ledger)

    def resume(self) -> None:
        for path in submissions(self.store):
            try:
                spec, facts = read_claim(path)
                ledger = self._open(spec)
                ledger.cancelled = facts.get("cancelled", False)
            except SweepError as error:
                warnings.warn(f"cannot resume a sweep from {path.parent}: {error}", SweepWarning, stacklevel=1)
            else:
                self._start(ledger)

    def find(self, name: str) -> Ledger:
        if name not in self.ledgers:
            hint = suggestion(name, self.ledgers) if self.ledgers else "Nothing has been submitted."
            raise ClusterError(f"the service has no sweep named {name!r}. {hint}")
        return self.ledgers[name]

    def export(self, name: str, partial: bool, path: Path) -> None:
        """Write the sweep's result as it stands."""
        ledger = self.find(name)
        result = Assembly(ledger.plan, functools.partial(ledger.finding, partial=partial))
        write(result, path, lambda _: path)
        if ledger.active:
            self.runner.add(ledger)  # again, should reading have found damage
        else:
            ledger.free_memory()

    def submit(self, text: str, replace: bool) -> tuple[Ledger, str]:
        """The sweep's ledger, and what was done with it."""
        spec = spec_from_text(text)
        ledger = self._open(spec)
        check_points_fit_in_memory(spec)
        check_folder(self.store.folder, result_bytes(spec))  # each fetch writes the result there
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
            record_submission(self.store, spec, cancelled=False)
            self._start(ledger)
            if known:
                self.runner.cancel(known)  # after the start, so that tasks which both want keep running
        if same:
            return ledger, "resumed"
        if known:
            return ledger, "replaced"
        return ledger, "submitted"

    def cancel(self, name: str) -> Ledger:
        with self._changing:
            ledger = self.find(name)
            if ledger.active:
                record_submission(self.store, ledger.plan.spec, cancelled=True)
                self.runner.cancel(ledger)
        return ledger

    def remove(self, name: str) -> Ledger:
        with self._changing:
            ledger = self.find(name)
            remove_submission(self.store, name)
            self.runner.cancel(ledger)
            self.ledgers = {other: each for other, each in self.ledgers.items() if other != name}
        return ledger
