"""A live pair's thread and its protected output."""
