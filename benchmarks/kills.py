"""Samples lost or doubled when an agent with stored state is killed again and again.

    python -m benchmarks.kills [--kills 100] [--mqtt 5]

Three queues send single samples and batches through Mosquitto all the while. Each run of the agent ends
with SIGKILL, at a random moment within 1.5 seconds of its being ready.
"""

import argparse
import sys

from benchmarks.harness import verdict
from tests.support.kills import kill_while_sending


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--mqtt", choices=["5", "3.1.1"], default="5")
    args = parser.parse_args()
    counts, log = kill_while_sending(args.kills, version=args.mqtt)
    for queue, (sent, kept) in counts.items():
        print(f"  {queue:10}{sent:12,} sent{kept:12,} kept")
    print(f"  {log.count(' as duplicate ')} lines of the log tell of stored messages that came again")
    return verdict(
        [
            ("samples lost", sum(max(sent - kept, 0) for sent, kept in counts.values()), "<=", 0),
            ("samples doubled", sum(max(kept - sent, 0) for sent, kept in counts.values()), "<=", 0),
            ("errors in the log", log.count(" ERROR "), "<=", 0),
        ]
    )


if __name__ == "__main__":
    sys.exit(main())
