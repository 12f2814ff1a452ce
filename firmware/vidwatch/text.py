"""Text from a peer, a device or a file, made fit for a log or a terminal."""


def printable(text: str) -> str:
    """With no character that could start a line or steer the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)
