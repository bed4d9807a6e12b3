"""A device: its `traffic`, its `mac`, its `downlinks`, and a user's own `process`."""
