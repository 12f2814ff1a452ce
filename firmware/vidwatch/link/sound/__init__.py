"""The sound of two ends compared: its wire format, its delay, and its judge."""
