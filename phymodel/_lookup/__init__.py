"""Compiled table lookups. `lut/_export/header/` is their twin: change the two together."""
