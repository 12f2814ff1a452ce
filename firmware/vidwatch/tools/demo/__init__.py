"""`vidwatch demo`: two real boxes, and between them a link that follows a script."""
