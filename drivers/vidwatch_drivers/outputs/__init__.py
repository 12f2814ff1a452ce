"""Sinks of alarm states."""
