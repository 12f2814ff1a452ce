"""Live sound: from a sound card, or from the thread that reads a video."""
