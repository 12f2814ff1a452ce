"""The side channel's sockets and keys."""
