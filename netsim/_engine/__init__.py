"""What moves during a run.

All of it is in one `State` of `records`, which `setup` makes, `startup` brings to a steady state,
and `air` owns. The kernel `advance` runs the built-in devices' `traffic` by the rules of the `mac`
and the `budget`, and a user's `device` logs frames by the same rules. When a verdict is needed or
the `log` is full, the frames are replayed in time order: the `gateways` take them through their
stages, `verdicts` judges each, and the `server` answers with `downlinks`, which gateways put on
their `schedule`. A model in Python has answered its `questions` beforehand. The `ledger` counts
frames as they leave the log.
"""
