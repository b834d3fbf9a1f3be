"""Jobs of known sizes through a real `tbf` queue, watched by `probe qdisc`, Mosquitto and the daemon.

It must run in a network namespace of its own: test_qdisc.py starts it so. It prints the exported
median and the true one, as JSON.
"""

import itertools
import json
import random
import socket
import statistics
import subprocess
import threading
import time

from tests.support import MG1_AGENT, Agent, Mosquitto, Process, need

BYTES_PER_SECOND, MEAN_JOB_BYTES, LOAD, INTERVAL = 1_000_000, 20_000, 0.7, 0.01
PACKET, HEADERS = 1000, 42
UDP_SEGMENT, MOST_SEGMENTS = 103, 64
"""With this socket option, a job's packets enter the queue in one system call, however busy the machine."""
SHAPED = 0x1_0001
"""As a socket's priority, this is class 1:1. All else on the device, MQTT too, goes by unshaped."""


def shape_loopback():
    subprocess.run([need("ip"), "link", "set", "lo", "up"], check=True)
    for command in (
        "qdisc add dev lo root handle 1: htb direct_qlen 1000",
        "class add dev lo parent 1: classid 1:1 htb rate 10gbit burst 1mb cburst 1mb quantum 60000",
        f"qdisc add dev lo parent 1:1 handle 10: tbf rate {BYTES_PER_SECOND}bps burst 2000 limit 100mb",
    ):
        subprocess.run([need("tc"), *command.split()], check=True)


def send_jobs(sizes):
    sink = socket.socket(type=socket.SOCK_DGRAM)
    sink.bind(("127.0.0.1", 0))
    senders = [socket.socket(type=socket.SOCK_DGRAM) for _ in range(100)]  # so that no send has to wait
    for sender in senders:
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, SHAPED)
        sender.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, PACKET - HEADERS)
        sender.connect(sink.getsockname())
    draw, due = random.Random(0), time.monotonic()
    for sender in itertools.cycle(senders):
        due += draw.expovariate(LOAD * BYTES_PER_SECOND / MEAN_JOB_BYTES)
        time.sleep(max(0, due - time.monotonic()))
        packets = min(1 + int(draw.gammavariate(4, MEAN_JOB_BYTES / 4) / PACKET), MOST_SEGMENTS)
        sender.send(bytes(packets * (PACKET - HEADERS)))
        sizes.append(packets * PACKET)


def settled_median(agent):
    """The exported median, once the agent itself claims to know it within 10%."""
    names = (f"mg1_service_time_quantile{bound}_seconds" for bound in ("", "_lower", "_upper"))
    median, lower, upper = (agent.metric(name, queue="lo", window="recent", p="0.5") for name in names)
    return median if median and lower and upper and 0.9 * median < lower < upper < 1.1 * median else None


def main():
    shape_loopback()
    config = {"refresh": "1s", "queues": [{"topic": "mg1/{queue}/workload", "drain_rate": BYTES_PER_SECOND}]}
    with Mosquitto() as broker, Agent(config, broker=broker) as agent:
        flags = ["--handle", "10:", "--interval", INTERVAL, "--broker", broker.url]
        with Process([*MG1_AGENT, "probe", "qdisc", "lo", *flags]) as probe:
            probe.wait_for_log(f"drain_rate: {BYTES_PER_SECOND}\n")
            sizes = []
            threading.Thread(target=send_jobs, args=[sizes], daemon=True).start()
            probe.wait_for(lambda: len(sizes) >= 300, "the jobs to be sent")
            exported = probe.wait_for(lambda: settled_median(agent), "a narrow interval", timeout=120)
    print(json.dumps({"exported": exported, "true": statistics.median(sizes) / BYTES_PER_SECOND}))


if __name__ == "__main__":
    main()
