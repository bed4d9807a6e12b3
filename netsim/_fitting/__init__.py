"""From a network's uplink log to a scenario. `fit` runs these steps in order:

1. `devices` finds what each device sends, and `counts` reduces the log to sums for each link.
2. `collisions` finds what the log's own traffic cost it, so that a run does not lose that twice.
3. `thresholds` estimates each gateway's sensitivity, and calls on `estimate` for the links.
   Both rest on the model in `likelihood`, which is the place to start reading.
4. `scenario` writes the result as a network and a scenario.
5. `validation` tests the result against the log, and `notes` says what the log cannot tell.
"""
