"""A real network's uplink logs, read into frames and receptions."""

from netsim._logs.files import log_files
from netsim._logs.reading import Log, read_logs

__all__ = ["Log", "log_files", "read_logs"]
