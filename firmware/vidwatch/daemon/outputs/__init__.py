"""The threads and devices of the outputs."""
