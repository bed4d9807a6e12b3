"""Each format of a list, read into a `Sheet`."""
