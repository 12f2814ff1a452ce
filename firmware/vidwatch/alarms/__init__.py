"""Faults in; alarms, and what each output shows, out."""
