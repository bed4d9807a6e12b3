"""What results say of their own assumptions and limits.

Some notes follow from the `scenario` alone, as do its `unused_keys` and the limits of its `inputs`.
Others need a finished `run`: its `summaries`, how unsure a `fitted` network is of it, and its
`settling`, which is judged by the times in `warm_ups`.
"""
