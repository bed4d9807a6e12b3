"""Make the small files that ship beside the table, from simulations and from published figures.

- `lut measure` runs `synchronisation`, which tabulates missed preambles. `parallel` does its part
  for `phymodel.receive`, on the random `streams`.
- `lut constants` runs `constants`, which fits the rules for other `bands` and for `activity`.
- `lut chip` runs `chip`, which fits a chip's offsets to its sensitivities and SIR thresholds.
"""
