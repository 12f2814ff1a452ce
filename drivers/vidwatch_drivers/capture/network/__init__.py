"""The `stream` input: a transport stream over UDP, RTP or SRT."""
