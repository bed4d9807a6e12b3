"""Run `phymodel.receive` on frames from real transmitters, with noise added: `lut recordings`.

The modules follow the order of the work. The `catalogue` lists the recordings. The `frames` are cut
out of them and scaled to a power of 1. The `trials` add noise and count what each receiver loses. A
`waterfall` finds the SNR at 10% loss in those counts, and the `report` prints and plots it.
"""
