"""The sound beside a video: its decoding, and its place on the pictures' clock."""
