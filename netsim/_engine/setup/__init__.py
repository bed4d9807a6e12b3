"""From a deployment to the `state` that a run starts from.

`devices` and `gateways` fill in the records of an idle network. `steady_state` then gives it the
queues, the spent airtime and the known devices of a network that has been running for long.
"""
