"""Threads, clocks, sockets and signals."""
