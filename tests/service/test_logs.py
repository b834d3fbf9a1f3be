import subprocess
import sys

PROGRAM = r"""
import logging
from mg1_agent.service.logs import log_to_stderr
log_to_stderr()
text = "очередь\x1b[2J\r\n2030-01-01T00:00:00Z INFO forged"
logging.getLogger("mg1_agent").warning("the server says %s", text)
logging.getLogger("mg1_agent").error("a fault", exc_info=ValueError(text))
"""


def test_outside_text_neither_forges_a_line_nor_reaches_the_terminal():
    log = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, check=True).stderr.decode()
    lines = log.split("\n")
    assert all(line.isprintable() for line in lines)
    assert [line.split()[1] for line in lines if line[:1].isdigit()] == ["WARNING", "ERROR"]
    assert lines[0].endswith(r"the server says очередь\x1b[2J\r\n2030-01-01T00:00:00Z INFO forged")
