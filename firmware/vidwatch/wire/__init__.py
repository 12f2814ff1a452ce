"""Quantisers and the versioned message format."""
