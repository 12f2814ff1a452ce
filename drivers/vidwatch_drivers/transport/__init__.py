"""MPEG transport streams: parsers, and the checks of ETSI TR 101 290. Nothing here does I/O."""
