"""If one of these fails after an upgrade of Hydra, mend vmch/study/commands/hydra_private.py."""

import inspect
from pkgutil import resolve_name

import pytest
from helpers import ROOT

# With the leading arguments, which vmch passes by position.
USED = {
    "hydra._internal.utils:create_config_search_path": "search_path_dir",
    "hydra._internal.core_plugins.basic_sweeper:BasicSweeper.split_arguments": "overrides max_batch_size",
    "hydra._internal.hydra:Hydra.create_main_hydra2": "task_name config_search_path",
    "hydra._internal.hydra:Hydra.compose_config": "self config_name overrides run_mode",
    "hydra._internal.hydra:Hydra.run": "self config_name task_function overrides",
    "hydra._internal.hydra:Hydra.multirun": "self config_name task_function overrides",
    "hydra._internal.hydra:Hydra.show_cfg": "self config_name overrides cfg_type package resolve",
    "hydra._internal.hydra:Hydra.show_info": "self info config_name overrides",
    "hydra._internal.hydra:Hydra.hydra_help": "self config_name args_parser args",
    "hydra._internal.hydra:Hydra.shell_completion": "self config_name overrides",
    "hydra_plugins.hydra_optuna_sweeper._impl:create_optuna_distribution_from_override": "override",
    "hydra.plugins.config_source:ConfigSource._get_header_dict": "config_text",
    "hydra.plugins.config_source:ConfigSource._normalize_file_name": "filename",
}


@pytest.mark.parametrize("name", USED)
def test_hydra_still_has_it(name):
    if name.startswith("hydra_plugins"):
        pytest.importorskip("hydra_plugins.hydra_optuna_sweeper")  # an extra
    expected = USED[name].split()
    found = list(inspect.signature(resolve_name(name)).parameters)[: len(expected)]
    assert found == expected, f"Hydra has changed {name}, on which vmch/study/commands/hydra_private.py rests"


def test_one_file_imports_them():
    files = [
        file.name for file in (ROOT / "vmch").rglob("*.py") if "hydra._internal" in file.read_text("utf-8")
    ]
    assert files == ["hydra_private.py"]
