"""Check the tables and the receiver against fresh simulation. No shipped table comes from here.

`verify`, `figures` and `recordings` are the commands of those names, and `receiver_report` is
`lut receiver`.
"""
