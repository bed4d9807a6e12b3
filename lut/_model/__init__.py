"""The interference mathematics: from an interferer's waveform to a grid of hazards."""
