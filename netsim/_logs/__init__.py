"""A real network's uplink logs, read into one table of frames and one of receptions.

Three words keep their meanings throughout:

- A *message* is one uplink as a log has it: one JSON event, or one row of CSV.
- A *copy* is a message as one gateway heard it, with its SNR and RSSI.
- A *frame* is one uplink as the device sent it. Several messages may tell of the same frame.

`files` finds each file's format, and has its text from `stream`. `json_events` and `csv_rows` give
batches of fields as they were logged, which `gathering` turns into arrays by means of `values`,
`times` and `impossible`. `reading` then asks `region` for the data rates, `counters` for the frames
and their losses, and `ghosts` for the copies to leave out. docs/logs.md gives the rules.
"""

from netsim._logs.files import log_files
from netsim._logs.reading import Log, read_logs

__all__ = ["Log", "log_files", "read_logs"]
