"""Two ends of a link compared."""
