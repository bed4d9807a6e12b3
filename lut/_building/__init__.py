"""Compute a table: its plan, its grids, and the fit of the collision rule."""
