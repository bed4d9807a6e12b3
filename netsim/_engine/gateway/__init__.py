"""A gateway: its `radios`, their `verdicts` by tables, `baselines` or `questions` to Python, and
its `schedule` of downlinks."""
