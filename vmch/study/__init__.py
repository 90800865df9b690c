"""Turning a Hydra config into trials, and logging the trials to MLflow.

Code that composes, runs and records studies goes here. It may import `api`, `suite` and all that they may,
but not `report`.
"""
