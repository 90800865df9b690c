"""The plots of a study's report. Each is described first, and drawn only when it is written."""
