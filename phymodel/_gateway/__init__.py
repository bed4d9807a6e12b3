"""The radio: its `rule` and `verdicts`, which `radio` and `node` run on a `timeline`."""
