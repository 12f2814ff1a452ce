"""Cuts each alarm's evidence from the inputs' reels, on a thread that gives way to the frames."""
