"""Compiled table lookups. `lut/_export/header/` is their C++ port: change the two together."""
