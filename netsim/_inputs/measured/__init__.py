"""A network that was fitted to a log: its file, and how it gives a scenario its links.

`netsim fit` makes such a network, and a scenario uses it under `propagation.model = "measured"`.
"""
