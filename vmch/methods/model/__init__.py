"""A trust-region search on models of the objective and of each constraint."""
