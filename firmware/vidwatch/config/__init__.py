"""A box's YAML file: what may be in it, and reading it."""
