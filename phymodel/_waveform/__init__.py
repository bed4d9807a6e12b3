"""The sample-level simulator, which judges the tables. It shares no code with their builder.

A `frame` is sent through `noise` and interferers, which are made of `chirps` and may lie on another
`band`. `counting` and `transmissions` are the public functions that count its losses. The rest
simulate other parts of a receiver: the `preamble_detector`, channel `activity` detection, and the
SIR `threshold` at which half of the packets are lost.
"""
