"""The network server: its `replies`, its `adr`, and a user's `own_adr` in the place of that."""
