"""History, reports, the status page and what fleet systems are told."""
