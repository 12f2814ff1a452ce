"""Video files and pipes: reading, writing and coding them."""
