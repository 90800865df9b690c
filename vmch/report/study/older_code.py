"""Which of a study's results came from code that was changed afterwards."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from vmch.study.config.identity import FAMILIES, SOLVER, plain_code_versions, revision
from vmch.study.config.naming import Settings


@dataclass(frozen=True)
class CodeRecord:
    """A `CodeRecord` is what was recorded of the code behind one configuration on one problem."""

    settings: Settings
    used: int  # when a command last ran or continued it, in milliseconds
    sources: Mapping[str, str]  # a digest of the solver and of each of the user's modules; may be empty

    @property
    def classes(self) -> tuple[str, frozenset[str]]:
        """Return the algorithm's class and the user's own. Where these are equal, so is unchanged code."""
        targets = (str(value) for key, value in self.settings.items() if key.endswith("._target_"))
        own = frozenset(target for target in targets if not target.startswith("vmch."))
        return str(self.settings.get("algorithm._target_")), own


def changes_since(runs: Sequence[CodeRecord]) -> list[list[str]]:
    """Return for each run the names of the code that has changed since, if any."""
    by_use = sorted(runs, key=lambda run: run.used)
    modules = {name: version for run in by_use for name, version in run.sources.items()}
    last_use = {run.settings["code"]: run.used for run in by_use}
    # Earlier releases recorded one digest of all the code, which tells only that something has changed.
    by_code = sorted(runs, key=lambda run: last_use[run.settings["code"]])
    codes = {run.classes: run.settings["code"] for run in by_code}
    replaced = {run.settings["code"] for run in runs if run.settings["code"] != codes[run.classes]}

    def changes(run: CodeRecord) -> list[str]:
        (algorithm, own) = run.classes
        code = run.settings["code"]
        names = [name for name, version in run.sources.items() if name != SOLVER and version != modules[name]]
        if not own and not algorithm.startswith("vmch.baselines"):
            return [] if code in plain_code_versions() else [SOLVER]
        if SOLVER in run.sources and run.sources[SOLVER] not in map(revision, FAMILIES):
            names.append(SOLVER)
        if names or code not in replaced:
            return names
        suspects = sorted({f"module {target.rpartition('.')[0]}" for target in own}) or ["its library"]
        return [" or ".join([*suspects, SOLVER])]

    return [changes(run) for run in runs]
