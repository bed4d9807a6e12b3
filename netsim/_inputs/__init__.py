"""What a user hands in: scenario files, and lists of positions."""
