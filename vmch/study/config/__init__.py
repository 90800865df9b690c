"""Turning the command line and config files into checked jobs."""
