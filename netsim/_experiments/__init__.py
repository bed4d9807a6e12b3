"""Many runs for one answer.

`sweep` runs every combination of a scenario's listed values. `capacity` finds the most devices that
keep a delivery ratio: `search` has its method, and `growth` makes the scenario for each count. Both
hand their runs to the `runner`.
"""
