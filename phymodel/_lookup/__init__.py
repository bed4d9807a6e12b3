"""Compiled table lookups. `lut/_export/phymodel.hpp` is their twin: change the two together."""
