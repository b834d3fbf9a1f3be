"""`mg1-agent compile`: fills numba's cache with the sampler that counts of jobs need."""

import argparse


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The result is kept beside the package, or in the directory that NUMBA_CACHE_DIR names."


def execute(args: argparse.Namespace) -> int:
    from mg1_agent.kinds.jobs.compile import compile_sampler

    compile_sampler()
    print("The sampler is compiled.")
    return 0
