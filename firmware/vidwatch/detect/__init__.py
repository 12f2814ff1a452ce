"""Measurements in, events out."""
