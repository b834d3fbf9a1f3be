"""The `http` section of the configuration: where the agent listens, its certificate, and its logins."""

from dataclasses import dataclass
from pathlib import Path

from mg1_agent.addresses import Address
from mg1_agent.credentials import read_secret
from mg1_agent.errors import InputError
from mg1_agent.service.http.access import Access
from mg1_agent.tls import ServerCertificate

FILES = {
    "cert_file": "a certificate in PEM format, which turns TLS on",
    "key_file": "its key, unless that is in the same file",
    "password_file": "holds the password of a basic login; or set MG1_HTTP_PASSWORD",
    "read_token_file": "holds a bearer token for reading; or set MG1_HTTP_READ_TOKEN",
    "token_file": "holds the token that `accept` needs; or set MG1_HTTP_TOKEN",
}
"""The options that name a file. Each is a key of the section, and a flag of `watch`."""


@dataclass(frozen=True, kw_only=True)
class HttpConfig:
    listen: Address = Address("127.0.0.1", 29464)  # noqa: RUF009 - it is immutable
    cert_file: Path | None = None
    key_file: Path | None = None
    username: str | None = None
    password_file: Path | None = None
    read_token_file: Path | None = None
    token_file: Path | None = None

    def __post_init__(self) -> None:
        if self.key_file and not self.cert_file:
            raise InputError("http.key_file needs http.cert_file")
        if self.username and ":" in self.username:
            raise InputError("http.username cannot hold a colon, which ends the name in a basic login")

    @property
    def url(self) -> str:
        return f"{'https' if self.cert_file else 'http'}://{self.listen}"

    def token(self) -> str | None:
        """The token that a call to accept a new normal must bear. None turns those calls off."""
        return _read_token(self.token_file, "http.token_file", "MG1_HTTP_TOKEN")

    def access(self) -> Access:
        """Reads the secrets and the certificate. It raises InputError if any cannot be used."""
        password = read_secret(self.password_file, "http.password_file", "MG1_HTTP_PASSWORD")
        if bool(self.username) != bool(password):
            raise InputError(
                "a basic login needs both http.username and a password, "
                "in http.password_file or MG1_HTTP_PASSWORD"
            )
        return Access(
            basic_login=password and f"{self.username}:{password}",
            read_token=_read_token(self.read_token_file, "http.read_token_file", "MG1_HTTP_READ_TOKEN"),
            accept_token=self.token(),
            certificate=ServerCertificate(self.cert_file, self.key_file, "http.") if self.cert_file else None,
        )


def _read_token(path: Path | None, setting: str, variable: str) -> str | None:
    token = read_secret(path, setting, variable)
    if token and not (token.isascii() and token.isprintable() and token == token.strip()):
        raise InputError(
            f"the token must be one line of ASCII, with no space at either end; "
            f"see {setting if path else variable}"
        )
    return token
