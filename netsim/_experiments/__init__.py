"""Many runs for one answer: sweeps and capacity searches."""
