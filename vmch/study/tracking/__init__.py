"""Trials and their summaries in MLflow."""

from vmch.moved import moved_names

__getattr__ = moved_names(__name__)
