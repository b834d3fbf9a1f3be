"""What a test needs from the machine: programs and ports."""

import os
import shutil
import socket
import sysconfig
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]

# Below the ports that the kernel gives to outgoing connections, and below the agent's own.
_candidates = iter(range(20_000, 29_000))
_reservations = []


def need(program):
    """The program's full path. Skips the test if it is not installed."""
    folders = [sysconfig.get_path("scripts"), os.environ.get("PATH", ""), "/usr/sbin", "/sbin"]
    found = shutil.which(program, path=os.pathsep.join(folders))
    if found is None:
        pytest.skip(f"{program} is not installed")
    return found


def free_port():
    """A loopback TCP port that no other test gets, even one in another process.

    The UDP port of the same number, held until this process ends, is the reservation.
    """
    for port in _candidates:
        reservation = socket.socket(type=socket.SOCK_DGRAM)
        try:
            reservation.bind(("127.0.0.1", port))
            with socket.socket() as trial:
                trial.bind(("127.0.0.1", port))
        except OSError:
            reservation.close()
        else:
            _reservations.append(reservation)
            return port
    raise RuntimeError("no free port is left")
