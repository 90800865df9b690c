"""A result is built from the run's archive, and from what its search reports."""

from typing import TYPE_CHECKING

from vmch.core.points import Points
from vmch.core.record.archive import Archive
from vmch.core.search import Precision, Search
from vmch.core.settings import RunSettings
from vmch.result.diagnosis import diagnose
from vmch.result.fields import SINGLE_DRAW, Stop, make_result, rounding_remark
from vmch.result.neighbourhood import Neighbourhood

if TYPE_CHECKING:
    from vmch.result.answer import Result

MAX_EARLIER = 100_000  # of the latest points of earlier searches, among which the best one's neighbours lie
MAX_OWN = 1000  # points from all over a run that found nothing feasible


def build_result(
    settings: RunSettings,
    archive: Archive,
    search: Search,
    precision: Precision | None,
    stop: Stop,
    nit: int,
    analysed: bool,
) -> "Result":
    """Return the archive's best point or, with noise, the search's estimate, with warnings.

    Only an `analysed` result has the points around the best one, which its sensitivities need.
    """
    if estimate := search.estimate:
        archive = archive.with_estimate(settings.space.decode(estimate[0].x)[0], estimate[0])
    nearby, ends = (_nearby(settings, archive, search), search.ends()) if analysed else (None, [])
    # A long search ends with all its points in one corner, which shows no gradient and so no conflict.
    if analysed and archive.best and archive.best.violation > 0 and (own := archive.table.own(MAX_OWN)):
        spread = settings.points(own)
        nearby = Points.join([nearby, spread]) if nearby else spread
    neighbourhood = Neighbourhood.of(settings, archive, nearby, ends)
    diagnosis = diagnose(stop, neighbourhood, archive, search.phase, precision, settings.x0)
    result = make_result(settings, archive, diagnosis.stop, nit)
    result.set_neighbourhood(diagnosis.neighbourhood)
    result.update(precision=precision and precision.relative, fun_error=estimate and estimate[1])
    result.message += rounding_remark(precision)
    for sentence in diagnosis.warnings:
        result.warn(sentence)
    if neighbourhood.best and not estimate:
        _warn_of_noise(result, settings, precision)
    return result


def _warn_of_noise(result: "Result", settings: RunSettings, precision: Precision | None) -> None:
    if settings.noise:
        result.warn(SINGLE_DRAW)
    elif precision and precision.noisy:
        result.warn(f"{SINGLE_DRAW} If the same point gives other values, pass noise=True.")


def _nearby(settings: RunSettings, archive: Archive, search: Search) -> Points | None:
    own = search.nearby()
    if not (last := archive.table.earlier[-MAX_EARLIER:]) or not last.widths:
        return own
    earlier = settings.points(last)
    return Points.join([earlier, own]) if own else earlier
