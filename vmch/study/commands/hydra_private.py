"""All that vmch takes from Hydra's private modules.

`hydra.main` gives no place to check a sweep before it starts, so this builds the object that it would.
"""

from typing import Any

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra._internal.hydra import Hydra as Hydra
from hydra._internal.utils import create_config_search_path
from hydra.core.override_parser.types import Override


def create_hydra(search_path: str) -> Hydra:
    return Hydra.create_main_hydra2("vmch", create_config_search_path(search_path))


def combinations(overrides: list[Override]) -> list[list[str]]:
    """Return the overrides of each job of a sweep."""
    (jobs,) = BasicSweeper.split_arguments(overrides, None)
    return jobs


def distribution(override: Override) -> Any:
    """Return what Optuna's sweeper draws a swept setting from."""
    from hydra_plugins.hydra_optuna_sweeper._impl import create_optuna_distribution_from_override

    return create_optuna_distribution_from_override(override)
