"""A gateway's radio: a `chip`, the `reception` of one frame, the `lock`, and the `radio` of all."""
