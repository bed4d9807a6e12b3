"""Users' files, below the level of what they mean."""
