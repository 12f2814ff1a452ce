"""A trial of a real board on its real inputs, for `try-board` and `bench --capture`."""
