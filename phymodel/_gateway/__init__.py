"""A gateway's radio: real receivers' `offsets`, the `reception` of one frame, the `lock`, and
the `radio` that joins them."""
