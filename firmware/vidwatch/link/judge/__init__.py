"""Compared frames in, events out."""
