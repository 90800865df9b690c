"""`vmch run` and `vmch rerun`: composing jobs with Hydra, launching them, and tuning."""
