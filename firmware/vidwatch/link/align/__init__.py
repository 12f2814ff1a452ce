"""Finding and following a link's delay."""
