"""Trials and their summaries in MLflow.

Code that opens, writes or searches an MLflow store goes here. It may import what `study` may, and imports
MLflow only inside functions.
"""
