"""A stored study, read back as configurations with their trials, and the parts of its report."""

from vmch.report.study.loading import Study, load_study

__all__ = ["Study", "load_study"]
