"""The network server: its `replies`, and its `adr`."""
