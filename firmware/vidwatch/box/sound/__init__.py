"""An input's sound on a live box: the work of its thread, and what the core makes of that."""
