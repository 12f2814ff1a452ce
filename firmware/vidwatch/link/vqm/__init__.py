"""NTIA's low-bandwidth VQM: its features, their packet and its score."""
