"""ATIS-0100017: finding and undoing what a link does to place, size and levels."""
