"""A LoRa modem on streams of samples: a `transmitter`, and a `receiver` that finds its own frames.

The receiver works in these steps, each a module:

1. `front_end` takes one channel from the recorded band.
2. `resampling` filters that channel to one sample a chip.
3. `search` finds preambles.
4. `synchronisation` measures each preamble's time and carrier offsets.
5. `decisions` demodulates the frame's symbols, while `tracking` follows those offsets.

The command `phymodel receive` adds the rest. It opens a `recording`, and `listening` finds the
channel in it. A `tally` counts the frames. If none decodes, `trials` of other settings look where
a `spectrogram` shows a signal. `advice` puts all that in words.
"""
