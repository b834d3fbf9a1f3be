"""One package for each kind of probe: its `DECLARATION`, and a module `reader` with its `Reader`."""

import pkgutil
from importlib import import_module

from mg1_agent.probes.declaration import Declaration

KINDS: dict[str, Declaration] = {
    found.name: import_module(f"{__name__}.{found.name}").DECLARATION
    for found in pkgutil.iter_modules(__path__)
    if found.ispkg
}
