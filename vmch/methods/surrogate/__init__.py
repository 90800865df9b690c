"""The trust-region search on surrogates of the objective and of each constraint.

`run` shares the evaluations among descents, which `restarts` starts. A `descent` proposes and observes the
steps of its `trust` region. For each step, `region` gets surrogates from `fitting`, and `step`
solves the subproblem. `in_flight` and `chooser` serve callers that evaluate several points at once, and
`tuned` holds the constants. The package imports `core` and `methods.meta`.
"""
