"""The `webhooks:` list. A URL is a secret, since whoever has it can post."""

from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator

from vidwatch.config.outputs import Ties

LONGEST_URL = 2000


class WebhookSettings(Ties):
    url: SecretStr = Field(description="an http:// or https:// address, in quotes")

    @field_validator("url")
    @classmethod
    def _can_be_posted_to(cls, url: SecretStr) -> SecretStr:
        text = url.get_secret_value()
        try:
            parts = urlsplit(text)
            is_sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            is_sound = False
        if not is_sound or len(text) > LONGEST_URL:
            raise ValueError("expected an http:// or https:// address, in quotes")
        if not (text.isascii() and text.isprintable()) or " " in text:
            raise ValueError("expected no space or accent in it; write a space as %20")
        return url
