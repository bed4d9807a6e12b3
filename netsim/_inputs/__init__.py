"""What a user hands in: a scenario, and the files that it names.

`schema` has the keys, and `keys` spells them. `checked` holds a scenario once it has passed all
checks, and `scenario` is the public class around that. `plan` holds the scenario to its region, and
`sources` says where its links come from: the `positions` of its `lists`, or a `measured` network.
"""
