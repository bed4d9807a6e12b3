"""What a gateway does with uplinks, and when it transmits.

`radios` takes each frame through its stages, and gets a verdict on each stage from `verdicts`. That
comes from phymodel's tables, from `threshold_rules` or from `python_models`, which all find the
interferers through `overlaps`. `schedule` books the downlinks.
"""
