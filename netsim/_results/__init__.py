"""What a simulation gives back: its `tables`, what follows from them, and their `provenance`."""
