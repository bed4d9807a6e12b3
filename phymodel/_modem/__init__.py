"""A LoRa modem on sample streams: a `transmitter`, and a `receiver` that finds its own frames.

The receiver's steps are a textbook's: `resampling` filters, `search` finds preambles,
`synchronisation` measures their offsets, `tracking` follows those, and `decisions` gives symbols.
Before them a `front_end` takes one channel from a wider band. The command reads a `recording`,
takes out its `dc`, goes through it by `listening`, and gives `advice`.
"""
