"""What a run stored: its draws, its data and its settings, and whether its chains agree."""
