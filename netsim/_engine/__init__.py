"""What moves during a run.

A `device` is a SimPy process that logs each frame on the `air`, by the rules of the `mac`. When a
verdict is needed or the log is full, the frames that have ended are resolved together: `overlaps`
lists who met whom, the `judge` asks a reception model, and `gateways` and the `server` replay the
batch in time order. The `ledger` counts the rows that leave the log.
"""
