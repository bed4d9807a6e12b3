"""Compute a table, as `lut build` does.

A `plan` lists the table's grids, and `grids` computes them with `lut._model`. The `calibration`
then fits the collision rule to simulations of random `cases`. `build` runs those steps in turn.
"""
