"""What moves during a run.

All of it is in one `State` of `records`, which `setup` makes and `air` owns. The kernel `advance`
wakes each built-in `device`, and a user's process logs frames by the same rules. When a verdict is
needed or the `log` is full, the frames are replayed in time order: each `gateway` takes them
through their stages, and the `server` answers. `measuring` counts frames as they leave the log.
"""
