"""The radios of gateways and nodes. docs/gateways.md describes what they model.

- `rule` is the state machine of one frame at one radio: the lock, the demodulators, half duplex.
- `verdicts` decides from the tables whether a frame passes a stage, and names the cause if not.
- `timeline` keeps a radio's frames, and takes them through those two in time order.
- `radio` and `node` are the public classes around a timeline.
- `receivers` describes each kind of receiver, `chip_file` reads a chip's figures, and `reception`
  turns a receiver into the form that the lookups take.
"""
