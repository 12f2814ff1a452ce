"""Sound: from sound cards, from the tracks beside a video, and from the test pattern."""
