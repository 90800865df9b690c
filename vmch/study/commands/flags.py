"""Hydra's flags are parsed here, since its own parser cannot be built from Python 3.14 on."""

import argparse

import hydra

_TOPICS = ("all", "config", "defaults", "defaults-tree", "plugins", "searchpath")
_COMPLETION_HELP = "with install=bash, zsh or fish: print the script"


def flag_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("vmch run", add_help=False)
    add = parser.add_argument
    add("overrides", nargs="*", help="KEY=VALUE words, which change the config")
    add("--help", "-h", action="store_true", help="the groups and values of vmch")
    add("--hydra-help", action="store_true", help="this text")
    add("--version", action="version", version=f"Hydra {hydra.__version__}", help="of Hydra")
    add("--run", "-r", action="store_true", help="run one job, as is usual")
    add("--multirun", "-m", action="store_true", help="run a job for each combination of values")
    add("--cfg", "-c", choices=("job", "hydra", "all"), help="print that config, and run nothing")
    add("--resolve", action="store_true", help="with --cfg: fill in interpolations")
    add("--package", "-p", help="with --cfg: only this section")
    add("--info", "-i", const="all", nargs="?", choices=_TOPICS, help="how the config was composed")
    add("--config-dir", "-cd", help="one more folder of configs")
    add("--shell-completion", "-sc", action="store_true", help=_COMPLETION_HELP)
    for refused in (("--config-path", "-cp"), ("--config-name", "-cn"), ("--experimental-rerun",)):
        add(*refused, help="not in vmch: use experiment=NAME")
    return parser
