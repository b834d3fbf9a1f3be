"""Who may read from the agent, and who may accept a new normal, by a request's Authorization header."""

import base64
import hmac
from dataclasses import dataclass

from mg1_agent.tls import ServerCertificate


@dataclass(frozen=True, kw_only=True, repr=False)
class Access:
    basic_login: str | None = None
    """USERNAME:PASSWORD."""
    read_token: str | None = None
    accept_token: str | None = None
    certificate: ServerCertificate | None = None

    @property
    def needs_login(self) -> bool:
        """The token for `accept` does not close the listener: without a login, anyone may read."""
        return bool(self.basic_login or self.read_token)

    def may_read(self, authorization: str) -> bool:
        """A browser cannot send a bearer token, so the read token also serves as any user's password."""
        login = _basic(authorization)
        return (
            not self.needs_login
            or _is(login, self.basic_login)
            or _is(login.partition(b":")[2], self.read_token)
            or _is(_credentials(authorization, "bearer"), self.read_token)
            or self.may_accept(authorization)
        )

    def may_accept(self, authorization: str) -> bool:
        """Never by a basic login, which a browser would also send with a form from another site."""
        return _is(_credentials(authorization, "bearer"), self.accept_token)


def _credentials(authorization: str, scheme: str) -> bytes:
    offered_scheme, _, offered = authorization.partition(" ")
    return offered.strip().encode(errors="replace") if offered_scheme.lower() == scheme else b""


def _basic(authorization: str) -> bytes:
    try:
        return base64.b64decode(_credentials(authorization, "basic"), validate=True)
    except ValueError:
        return b""


def _is(offered: bytes, secret: str | None) -> bool:
    return secret is not None and hmac.compare_digest(offered, secret.encode(errors="replace"))
