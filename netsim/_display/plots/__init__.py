"""The plots. matplotlib is slow to load, so nothing imports these before it draws."""
