"""What moves during a run.

A `device` is a SimPy process that logs each frame on the `air`. When a verdict is needed or the log
is full, the frames that have ended are resolved together: `overlaps` lists who met whom, a
reception model gives probabilities, and `gateways` and the `server` replay the batch in time order.
The `ledger` counts the rows that leave the log.
"""
