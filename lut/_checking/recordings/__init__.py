"""`phymodel.receive` on frames from real transmitters, with noise added.

In order: the `catalogue` lists recordings, `frames` are cut from them and scaled by their `levels`,
`trials` add noise, a `waterfall` gives the SNR at 10% loss, and the `report` shows it.
"""
