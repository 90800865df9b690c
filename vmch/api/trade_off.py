"""A trade-off solves a problem for several values of one constant, each as an edit of the last."""

import tempfile
import time
import uuid
from collections.abc import Callable, Container
from contextlib import ExitStack, closing, suppress
from itertools import accumulate
from pathlib import Path
from typing import Any

from vmch.api.arguments import resolve_options
from vmch.api.solve import update_checkpoint
from vmch.checkpoint.edits.fingerprints import fingerprints
from vmch.checkpoint.edits.trade_offs import keep_trade_off, logged_value
from vmch.checkpoint.edits.verify import Confirmed
from vmch.checkpoint.reading import keep_answer, result_under
from vmch.checkpoint.resume import spent
from vmch.checkpoint.settings import Settings
from vmch.checkpoint.store import Log, read_evaluations
from vmch.engine.progress import shown_meanwhile
from vmch.errors import Blocked, InputError, require_count
from vmch.options import SolverOptions
from vmch.problem import Problem
from vmch.problem_files.formula_function import constants_of
from vmch.problem_files.model import FormulaModel
from vmch.problem_files.spelling import normal
from vmch.result.remarks import Remarks
from vmch.result.stop import ENDS_EARLY
from vmch.result.summary import BARE, portable
from vmch.result.trade_off import answers_of, leading, summary, with_answer

FIRST_SHARE = 4.0  # of a new checkpoint's budget, for the first value; each later one has a share of 1
GAIN = 1e-6  # the relative gain for which a point of another value takes an answer's place
_OF_THE_WHOLE_LOG = ("nfev", "nfail", "phases", "history", "log_history")

Run = tuple[Any, float]  # a result, and its seconds
Solve = Callable[[Problem, dict[str, Any]], Run]


def solve_each(
    name: str, problems: list[Problem], options: dict[str, Any], solve: Solve, own: float | None = None
) -> tuple[dict[str, Any], list[Run]]:
    """Solve the problems, which differ in the constant `name`. Return the trade-off's data, and the runs.

    If the model never sees the constant, they share their evaluations and `max_evals`. Otherwise each has
    its own, and starts from the best points of the last. The answer for the file's `own` value leads.
    """
    values = [constants_of(problem)[normal(name)] for problem in problems]
    if len(set(values)) < len(values):
        raise InputError(f"constants.{name} has a value twice")
    # Formulas alone cost nothing, so there is nothing to share.
    costly = not isinstance(problems[0].function, FormulaModel) or bool(options["checkpoint"])
    shared = costly and all(fingerprints(each) == fingerprints(problems[0]) for each in problems)
    data = {"constant": name, "values": values, "shared": shared, "answers": [], "leads": own}
    data |= {"id": uuid.uuid4().hex, "searched": []}
    with ExitStack() as stack:
        if temporary := costly and not options["checkpoint"]:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            options = options | {"checkpoint": folder / "run.vmch"}
        trade_off = _TradeOff(data, dict(zip(values, problems, strict=True)), options, solve)
        try:
            trade_off.run()
        except (KeyboardInterrupt, Blocked):  # between two runs, or while the model was checked
            if trade_off.data["answers"]:
                print(summary(trade_off.data))
            raise
    if temporary:
        trade_off.data["answers"] = list(map(portable, trade_off.data["answers"]))
    return trade_off.data, list(trade_off.runs.values())


def follow_up(
    problem: Problem,
    run: Run,
    options: dict[str, Any],
    solve: Solve,
    problem_with: Callable[[str, float], Problem],
) -> tuple[dict[str, Any] | None, Run]:
    """Enter a plain run in its checkpoint's trade-off, if that has one. Return the trade-off, and the run."""
    settings = _settings(options["checkpoint"])
    if (value := logged_value(settings)) is None:
        return None, run
    data = settings["trade_off"] | {"leads": value, "kept": 0}
    data["answers"] = [BARE | each for each in data["answers"]]
    others = [each for each in answers_of(data) if each != value]
    problems = {each: problem_with(data["constant"], each) for each in others} | {value: problem}
    trade_off = _TradeOff(data, problems, options, solve)
    trade_off.enter(value, run)
    trade_off.finish(Remarks() if data["shared"] else trade_off.check(others))
    return trade_off.data, trade_off.runs[value]


class _TradeOff:
    """The runs of a trade-off, which divide the budget and the time among its values."""

    def __init__(
        self, data: dict[str, Any], problems: dict[float, Problem], options: dict[str, Any], solve: Solve
    ) -> None:
        self.data, self._problems, self._options, self._solve = data, problems, options, solve
        self.runs: dict[float, Run] = {}
        self._file: Path | None = options["checkpoint"]
        self._current: float | None = None  # the value by which the checkpoint is judged
        self._confirm_from_here()

    def run(self) -> None:
        data = self.data
        began = time.monotonic()
        first = self._problems.get(data["leads"], self._problems[data["values"][0]])
        given = self._options.get("max_evals")
        data["budget"] = first.budget if given is None else require_count("max_evals", given)
        stored = _settings(self._file).get("trade_off") or {}
        repeated = all(stored.get(key) == data[key] for key in ("constant", "values", "budget"))
        # Only the evaluations of today's model count.
        remarks = self._update(first if data["shared"] else self._problems[data["values"][0]])
        remarks.notes = [each for each in remarks.notes if each in remarks.losses or not repeated]
        remarks.warn_of_losses()
        if remarks.losses or not self._spent():
            self._confirm_from_here()
        # The same command again keeps to its first plan, so a value that had its share gets no second.
        kept = data["kept"] = self._spent()
        data["planned from"] = min(stored["planned from"], kept) if repeated else kept
        with shown_meanwhile(remarks.warnings + remarks.notes if self._options.get("progress") else ()):
            self._search_each(stored.get("searched", ()), began)
            self.finish(remarks)

    def _search_each(self, searched_before: Container[float], began: float) -> None:
        data = self.data
        limit = self._options.get("time_limit")
        for k, (value, cap) in enumerate(zip(data["values"], self._caps(), strict=True)):
            options = dict(self._options)
            if isinstance(limit, int | float):
                options["time_limit"] = max(limit - (time.monotonic() - began), 0) / (len(self._problems) - k)
            if cap > data["planned from"] or value in searched_before:
                self.data["searched"].append(value)
            self._switch_to(value)
            if data["shared"]:
                options["max_evals"] = max(cap, self._spent(), 1)
            self.enter(value, self._solved(value, options))
            if self._has_ended_early:
                break

    def enter(self, value: float, run: Run) -> None:
        """Make a run the answer for its value."""
        self.runs[value], self._current = run, value
        given = run[0].answer().get("constants", {})
        run[0].amend(constants=given | {self.data["constant"]: value})
        self.data = with_answer(self.data, value, run[0].answer())
        # Every check of the checkpoint evaluates these again. Other values' designs are in other logs.
        if self.data["shared"]:
            self.data["designs"] = self.data.get("designs", {}) | {repr(value): run[0].x.tolist()}
        if self._file:
            with suppress(OSError):  # the answers are still printed
                keep_trade_off(self._file, self._stored())

    def check(self, values: list[float]) -> Remarks:
        """Check the logs of values that share nothing, and drop each answer that is of another model."""
        remarks = Remarks()
        for value in () if self._has_ended_early else values:
            self._current = None
            try:
                self._update(self._problems[value])
                flaw = "" if self._spent() else "was of another model"
            except InputError:  # this run's own answer has yet to be printed
                flaw = "cannot be checked"
            if flaw:
                standing = [answer for each, answer in answers_of(self.data).items() if each != value]
                self.data = self.data | {"answers": standing}
                remarks.notes.append(f"The answer for {self.data['constant']} = {value:.10g} {flaw}.")
        return remarks

    def finish(self, remarks: Remarks) -> None:
        """Let each value profit from the others' points, and leave the checkpoint at the leading value."""
        for value in self._that_can_gain():
            self._solve_again(value)
        lead = leading(self.data)
        assert lead is not None
        if self._file and lead != self._current:
            self._solve_again(lead)
        current = self._current
        remarks.add_to(self.runs[lead][0])
        self.enter(lead, self.runs[lead])
        if self._file and lead == current:
            keep_answer(self._file, self.runs[lead][0].answer())

    @property
    def _has_ended_early(self) -> bool:
        return any(result.stop in ENDS_EARLY for result, _ in self.runs.values())

    def _caps(self) -> list[int]:
        """Return how many evaluations the checkpoint may hold after each value."""
        kept, total = self.data["planned from"], self.data["budget"]
        shares = list(accumulate([1.0 if kept else FIRST_SHARE, *[1.0] * (len(self._problems) - 1)]))
        return [kept + round(max(total - kept, 0) * share / shares[-1]) for share in shares]

    def _that_can_gain(self) -> list[float]:
        """Return the values for which the log has a better design, or whose design is unchecked."""
        # With noise, an answer must rest on its own repeats.
        if not (self.data["shared"] and self._file) or self._options.get("noise") or self._has_ended_early:
            return []
        log = read_evaluations(self._file)
        found = []
        options = SolverOptions(vrs=False, **{k: v for k, v in self._options.items() if k == "tolerance"})
        for value, old in answers_of(self.data).items():
            if value == self._current:
                continue
            problem = self._problems[value]
            new = result_under(problem, resolve_options(problem, options), log)
            gain = (new.fun - old["fun"]) * (1 if problem.maximize else -1) if old["success"] else None
            is_better = new.success and (gain is None or gain > GAIN * abs(old["fun"]))
            if is_better or repr(value) not in self.data["designs"]:  # an earlier release kept none
                found.append(value)
        return found

    def _solve_again(self, value: float) -> None:
        """Take a value's answer from the logged points, which `solve` checks. That needs no budget."""
        if self._has_ended_early:
            return
        self._switch_to(value)
        options = self._options | {"max_evals": max(self._spent(), 1), "time_limit": None, "progress": False}
        old, earlier_seconds = self.runs.get(value, (None, 0.0))
        if old is not None and not self.data["shared"] and old.stop != "time":
            options["max_evals"] = self._options.get("max_evals")  # so that its search is the same one
        new, seconds = self._solved(value, options)
        if old is not None and _still_stands(old, new):
            old.update({key: new[key] for key in _OF_THE_WHOLE_LOG})
            new = old
        self.enter(value, (new, earlier_seconds + seconds))

    def _solved(self, value: float, options: dict[str, Any]) -> Run:
        problem = self._problems[value]
        problem.trade_off = self._stored()
        return self._solve(problem, options)

    def _stored(self) -> dict[str, Any]:
        return self.data | {"answers": list(map(portable, self.data["answers"]))}

    def _switch_to(self, value: float) -> None:
        """Judge the checkpoint by another value, which is no news to the user. `solve` then checks it."""
        self._update(self._problems[value], verify=False)
        if self._file and self._file.is_file() and value in self.data.get("searched", [value]):
            with suppress(OSError), closing(Log(self._file)) as log:
                log.update({"edited_at": None})

    def _update(self, problem: Problem, **options: Any) -> Remarks:
        exists = self._file and self._file.is_file()
        return update_checkpoint(problem, **self._options | options) if exists else Remarks()

    def _confirm_from_here(self) -> None:
        """Let the values' runs share what they have checked, so that no point is checked twice."""
        confirmed = Confirmed(None if self._spent() else -1)
        for problem in self._problems.values() if self.data["shared"] else ():
            problem.confirmed = confirmed

    def _spent(self) -> int:
        with suppress(InputError):  # `solve` will say what is wrong with the file
            if self._file:
                return spent(read_evaluations(self._file))
        return 0


def _still_stands(old: Any, new: Any) -> bool:
    """Return whether to keep a value's first result, which knows how its search ended, and its repeats."""
    same_design = old.fun == new.fun and (old.x == new.x).all()
    return new.stop not in ENDS_EARLY and (same_design or old.fun_error is not None)


def has_trade_off(checkpoint: Path | None) -> bool:
    return bool(_settings(checkpoint).get("trade_off"))


def _settings(file: Path | None) -> Settings:
    with suppress(InputError):  # `solve` will say what is wrong with the file
        if file:
            with closing(Log(file)) as log:
                return log.settings()
    return {}
