"""The discrete-event simulation of one run.

All that changes during a run is in one `records.State`, which `setup` makes and the `engine` owns.
The compiled loop `advance` wakes each built-in `device` in time order, and the device writes its
frames into the `frame_log`. A user's SimPy process logs frames by the same rules.

Nobody needs to know a frame's fate before its receive windows, so frames are judged later, in
batches. That is the *replay*: it goes through the logged frames in time order, each `gateway`
judges those that reach it, and the network `server` replies. It runs when a device must know
whether a reply came, or when the log is full. `accounting` counts frames as they leave the log.

These words have one meaning throughout:

- A *message* is what an application sends. It takes one *frame* for each attempt.
- A message or frame is *counted* if the message's first frame starts in the *measured time*, which
  runs from `warmup_s` to `duration_s`.
- A *path* leads from a device to a gateway, and has a mean SNR. In a network that was fitted to a
  log, each path is a copy of one of the log's *measured links*.
- A *signal* is one frame as it arrives at one gateway.
- A *stage* is a part of a frame at whose end it is judged: the preamble, the header or the whole.
- A *key* addresses a stream of random numbers: see `draws`.
- The *fleet* is the list of the gateways' receivers, one for each gateway.
"""
