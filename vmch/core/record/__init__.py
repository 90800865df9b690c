"""The record of a run: the table of its evaluations, their count, the best point and its history."""
