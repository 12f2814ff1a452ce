"""Uncoded video in a container, as a capture card gives it. It needs no decoding."""
