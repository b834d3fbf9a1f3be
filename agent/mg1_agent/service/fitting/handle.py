"""The daemon's hold on a queue's monitor, wherever that lives."""

import itertools
import weakref
from collections import deque
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, Protocol, TypeVar

from mg1_agent.errors import InputError
from mg1_agent.service.fitting.guarded import GuardedMonitor, Saved
from mg1_agent.service.fitting.worker import Call, LocalHost, Worker
from mg1_agent.settings import Settings

P = ParamSpec("P")
T = TypeVar("T")

_keys = itertools.count()


class Past(Protocol):
    """What the state file has of a queue."""

    def load(self) -> Saved: ...
    def unusable(self, cause: InputError) -> InputError: ...


class MonitorHandle:
    """The monitor is made, or restored from its `past`, by the first call: a handle costs nothing.

    Calls block, and only the fitting thread of the handle's host may make them.
    """

    def __init__(self, host: LocalHost | Worker, abandoned: deque[int], name: str) -> None:
        """A handle that ends leaves its key in `abandoned`, for the next call to its host."""
        self.name, self.host, self.key = name, host, next(_keys)
        self.past: Past | None = None
        self._abandoned = abandoned
        self._settings: Settings | None = None
        weakref.finalize(self, abandoned.append, self.key)

    def configure(self, settings: Settings) -> None:
        """Comes before the first `call`. Raises InputError if the stored state cannot be used."""
        if self._settings is None:
            saved = self.past.load() if self.past else Saved()
            try:
                self._run(GuardedMonitor, self.name, settings, saved)
            except InputError as error:
                raise self.past.unusable(error) if self.past else error from None
            self.past = None
        elif settings is not self._settings and settings != self._settings:
            self.call(GuardedMonitor.reconfigure, settings)
        self._settings = settings

    def call(
        self, method: Callable[Concatenate[GuardedMonitor, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        result: T = self._run(method, *args, **kwargs)
        return result

    def _run(self, function: Callable[..., Any], *arguments: object, **options: object) -> Any:
        abandoned = [self._abandoned.popleft() for _ in range(len(self._abandoned))]
        return self.host.run(Call(self.key, function, arguments, options, abandoned))
