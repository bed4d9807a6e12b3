"""Results as files, and the `Results` that users save and load."""
