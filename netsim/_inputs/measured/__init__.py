"""A network that was fitted to a log: its file, and its gateways and devices as lists."""
