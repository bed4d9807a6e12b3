"""A real network's uplink logs, read into frames and receptions."""

from netsim._logs.reading import Log, read_logs

__all__ = ["Log", "read_logs"]
