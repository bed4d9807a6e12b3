"""Compute, check, plot and export the lookup tables of frame error rates that phymodel reads.

This package has no public names: use it through the `lut` command. The mathematics is in `_model`.
"""
