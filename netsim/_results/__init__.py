"""What a simulation gives back.

`tables` turns the counts of one run into its tables. Two kinds of column are estimated, since a
short run says little about any one device: its `chances` of delivery, and its queue and current in
the `long_run`. `holes` finds where delivery is poor, and `intervals` compares runs over seeds.
`contents` lists the tables of each kind of results, `provenance` makes their metadata, and
`fit_findings` holds what a fit reports. `stored` is there only for old pickles.
"""
