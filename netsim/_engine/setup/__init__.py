"""From a deployment to the first `state`: its `devices`, their `past`, and its `gateways`."""
