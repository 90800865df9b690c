"""An answer of `vmch solve` is described here in a study's terms: facts, settings and one trial."""

from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from vmch.core.record.history import Histories, hundredths
from vmch.errors import InputError
from vmch.evaluation.environment import without_quoted_environment
from vmch.io.text import shortened
from vmch.options import COMMAND_DEFAULTS, OPTIONS
from vmch.presets import algorithm_for
from vmch.problem import TOLERANCE, Problem
from vmch.problem_files.formula_function import constants_of
from vmch.problem_files.loading import load_problem
from vmch.problem_files.model import ProgramModel
from vmch.result.summary import portable, summary
from vmch.study.config.identity import Fingerprint, OwnCode, code_version, digest
from vmch.study.config.naming import Settings, flatten
from vmch.study.config.secrets import masked, without_password
from vmch.study.summary import Facts, SingleRun
from vmch.study.tracking.ledger import Entry
from vmch.study.trial import Trial
from vmch.study.user_files.used_files import UsedFile, problem_files

if TYPE_CHECKING:
    from vmch.result.answer import Result

_NO_SETTINGS = ("callback", "checkpoint", "progress", "verify", "workers")  # they change no result
_MAY_CHANGE = ("max_evals", "time_limit", "target", "code")  # while a run goes on from its checkpoint


@dataclass(frozen=True)
class SingleRecord:
    """All that a study stores of one answer."""

    facts: Facts  # with the problem's own name
    settings: Settings
    single: SingleRun
    trial: Trial
    summary: str
    checkpoint: str | None
    code: dict[str, str]  # a digest of the solver
    sources: list[UsedFile]
    fingerprint: Fingerprint  # of the sources

    @classmethod
    def of(
        cls, file: Path, problem: Problem, options: Mapping[str, Any], result: "Result", seconds: float
    ) -> "SingleRecord":
        """Return the record of a result, which `vmch.solve` gave for these options."""
        given = {name: each.default for name, each in OPTIONS.items()} | dict(options)
        algorithm = algorithm_for(given["preset"])
        constants = constants_of(problem)
        chosen = _chosen(given)
        if given["vrs"] is None:  # without equalities it makes no difference, and a study's default is on
            given["vrs"] = bool(problem.formulas or problem.eliminate or not len(result.h))
        if given["tolerance"] is None:  # as a study states its default
            given["tolerance"] = TOLERANCE
        overridden = overridden_constants(file, problem)
        words = {f"constants.{name}": constants[name] for name in constants if name in overridden} | chosen
        arguments = [without_password(f"{name}={_as_typed(value)}") for name, value in words.items()]
        sources = problem_files(file, problem)
        fingerprint = Fingerprint.of(sources)
        budget = max(given["max_evals"] or problem.budget, result.nfev)
        goal = problem.maximize, problem.best_known
        answer = _stored_answer(problem, result)
        trial = Trial.of(result, 0, given["seed"], seconds, with_answer=False)
        return cls(
            Facts(problem.name, fingerprint.content, budget, given["tolerance"], *goal),
            masked(_settings(algorithm, given, chosen)),
            SingleRun(file.as_posix(), constants, arguments, result.stop),
            _on_steps_of(budget, replace(trial, answer=answer, message=answer["message"])),
            summary(answer),
            str(Path(given["checkpoint"]).resolve()) if given["checkpoint"] else None,
            OwnCode().digests(algorithm),
            sources,
            fingerprint,
        )

    @property
    def key(self) -> str:
        """A digest that is equal for equal commands on an unchanged problem."""
        return digest([self.settings, *self._problem])

    @property
    def log_key(self) -> str | None:
        """A digest that is equal for all stages of a run with a checkpoint."""
        lasting = {key: value for key, value in self.settings.items() if key not in _MAY_CHANGE}
        return self.checkpoint and digest([lasting, *self._problem, self.checkpoint])

    @property
    def _problem(self) -> tuple[object, ...]:
        return self.facts.name, self.facts.fingerprint, self.single.constants

    @property
    def label(self) -> str:
        """The preset, and the options that were set."""
        words = (each for each in self.single.arguments if not each.startswith(("constants.", "preset=")))
        return " ".join([self.settings["algorithm"], *words])

    def entry(self, varied: Collection[str]) -> Entry:
        """Return the ledger's entry, with these constants in the name: each value makes another problem."""
        own = self.single.constants
        name = " ".join([self.facts.name, *(f"{key}={_as_typed(own[key])}" for key in own if key in varied)])
        tags = {
            "vmch.log": self.log_key,
            "vmch.named": name,
            "stop": self.single.stop,
            "mlflow.note.content": f"```text\n{shortened(self.summary, 4000)}\n```",
        }
        return Entry(
            key=self.key,
            problem=self.facts.name,
            label=self.label,
            facts=replace(self.facts, name=name),
            settings=self.settings,
            code=self.code,
            files=self.sources,
            tags={key: value for key, value in tags.items() if value},
            more={"solve": asdict(self.single)},
        )


def _stored_answer(problem: Problem, result: "Result") -> dict[str, Any]:
    """Return the answer without the environment's values, which a failure of an earlier release may quote."""
    env = problem.function.program.env if isinstance(problem.function, ProgramModel) else ()

    def cleaned(text: str) -> str:
        return without_password(without_quoted_environment(text, env))

    answer = portable(result.answer())
    texts = {key: list(map(cleaned, answer[key])) for key in ("warnings", "notes")}
    return answer | texts | {"message": cleaned(answer["message"])}


def _on_steps_of(budget: int, trial: Trial) -> Trial:
    """Return the trial with its curves at this budget's steps. A trade-off's value had only a share."""
    if trial.history["evals"] == [step for step in hundredths(budget) if step <= trial.evals]:
        return trial
    columns = "evals", "f", "violation"
    stored = {name: {key: vars(trial)[name][key] for key in columns} for name in ("history", "log_history")}
    (histories := Histories(budget)).restore(stored, trial.evals)
    curves: dict[str, Any] = {name: {key: vars(histories[name])[key] for key in columns} for name in stored}
    return replace(trial, **curves)


def _chosen(given: Mapping[str, Any]) -> Settings:
    """Return, as plain data, the options that can change a result and are not the command's defaults."""
    plain = {
        name: str(value) if isinstance(value, Path) else np.asarray(value).tolist()
        for name, value in given.items()
        if name not in _NO_SETTINGS
    }
    return {
        name: each
        for name, each in plain.items()
        if each != COMMAND_DEFAULTS.get(name, OPTIONS[name].default)
    }


def _settings(algorithm: Any, given: Mapping[str, Any], chosen: Settings) -> Settings:
    """Return a run's settings under the keys that `vmch run` has for them."""
    plain = {key: each for key, each in vars(algorithm).items() if isinstance(each, int | float | str | None)}
    node = {"_target_": f"vmch.{type(algorithm).__name__}", **plain}
    settings = flatten({"algorithm": node}, {"algorithm": given["preset"]}) | {"command": "solve"}
    settings["vrs"] = "on" if given["vrs"] else "off"
    settings |= {name: given[name] for name in ("seed", "max_evals", "tolerance")}
    settings |= {name: value for name, value in chosen.items() if name not in ("preset", "vrs")}
    return settings | {"code": code_version(algorithm, Fingerprint.of([]).content)}


def overridden_constants(file: Path, problem: Problem) -> set[str]:
    """Return the constants whose values are not the file's own."""
    constants = constants_of(problem)
    if not constants or file.suffix.lower() == ".py":
        return set()
    try:
        own = constants_of(load_problem(file))
    except InputError:  # it was edited during the run, or needs the given values
        own = {}
    return {name for name, value in constants.items() if own.get(name) != value}


def _as_typed(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(_as_typed, value))
    if isinstance(value, bool | None):
        return str(value).lower()
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)
