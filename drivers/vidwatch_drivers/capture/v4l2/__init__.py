"""Video4Linux2: capture from HDMI bridges, USB grabbers and SDI cards, and video output."""
