"""One run, read from its checkpoint: its page, its trade-off's plot, and its table of evaluations."""
