"""Compute, check, plot and export FER tables. Use it through the `lut` command."""
