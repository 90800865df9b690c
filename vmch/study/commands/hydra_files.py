"""Hydra writes its own files over whatever is there, so they are guarded here as vmch's outputs are."""

import glob
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from vmch.io.files import is_untouched, require_replaceable, write_output
from vmch.study.tracking.ledger import STATE

TUNING_RESULTS = "optimization_results.yaml"
_OF_A_JOB = ("config.yaml", "hydra.yaml", "overrides.yaml")


def output_folder(settings: DictConfig, sweeping: bool) -> Path:
    """Return the folder of Hydra's files. Call it once, since `${now:...}` may give another later."""
    return Path(str(settings.sweep.dir if sweeping else settings.run.dir))


@contextmanager
def guarded_outputs(settings: DictConfig, folder: Path, sweeping: bool) -> Iterator[None]:
    """Refuse if Hydra would replace a person's file in this folder, and afterwards note what it wrote."""
    folder.mkdir(parents=True, exist_ok=True)
    if folder.absolute().is_relative_to(STATE.absolute()):
        yield
        return
    require_replaceable(_outputs(settings, folder, sweeping))
    try:
        yield
    finally:
        for file in _outputs(settings, folder, sweeping):
            if not is_untouched(file):
                write_output(file, file.read_bytes())  # for its receipt


def _outputs(settings: DictConfig, folder: Path, sweeping: bool) -> list[Path]:
    """Return the existing files at the places where Hydra writes."""
    patterns = ["multirun.yaml", TUNING_RESULTS] if sweeping else []
    if settings.output_subdir is not None:
        sweep: Any = OmegaConf.to_container(settings.sweep)
        job = re.sub(r"\$\{.*\}", "*", str(sweep["subdir"])) if sweeping else "."
        patterns += [str(Path(job, settings.output_subdir, name)) for name in _OF_A_JOB]
    found = (folder / name for pattern in patterns for name in glob.glob(pattern, root_dir=folder))
    return list(filter(Path.is_file, found))
