"""The notes in which results state their own assumptions and limits.

The notes of `scenario` and `unused_keys` follow from the scenario alone. Those of `run` need a
finished run. Two of them take some working out: whether the run was still `settling`, and the
`prediction_range` of a network that was fitted to a log.
"""
