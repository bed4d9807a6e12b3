"""An end device.

`traffic` says when its messages fall due, and `mac` when and where they go. `downlinks` judges what
it receives. `process` is the `Device` that a user's own process drives, with its `carrier_sense`.
"""
