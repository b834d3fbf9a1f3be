"""The ways in which a broker fails its client, told apart by what the client should do next."""

from mg1_agent.errors import InputError


class BrokerError(InputError):
    """The broker cannot be used, for the reason that the message gives. A later attempt may work."""


class Rejected(BrokerError):
    """The broker turned a request down, or ended the connection, perhaps for what the request held."""


class HungUp(Rejected):
    """The connection was closed, and the broker gave no reason."""


class Evicted(BrokerError):
    """The broker says that another client took this one's ID."""


class Refused(Rejected):
    """The broker will not take the request, however often and in whatever pieces it is sent."""
