"""From a deployment to the first `state`: its `devices` and `gateways`, and their `past`.

That past has left `backlogs`, and has told the server of the devices within `hearing`.
"""
