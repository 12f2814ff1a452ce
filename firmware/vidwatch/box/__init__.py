"""A whole box with no I/O: inputs, peers, routes and the protocol."""
