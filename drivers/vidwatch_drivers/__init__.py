"""Hardware and files, behind the two protocols of `vidwatch.ports`."""
