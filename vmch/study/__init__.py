"""From a Hydra config to trials, and from trials to MLflow."""
