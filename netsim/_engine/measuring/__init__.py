"""What is counted: the `ledger`, its `delays`, and the frames' `alignment`."""
