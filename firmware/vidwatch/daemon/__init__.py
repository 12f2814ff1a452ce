"""The only room with threads, clocks, sockets and signals."""
