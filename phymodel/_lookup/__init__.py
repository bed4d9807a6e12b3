"""Compiled table lookups. `lut/cpp/phymodel.hpp` is their twin: change the two together."""
