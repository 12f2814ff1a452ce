"""One sound with no reference: its features, loudness, silence and phase."""
