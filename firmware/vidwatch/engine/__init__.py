"""The rooms joined into inputs, links, pairs and whole boxes, still with no I/O."""
