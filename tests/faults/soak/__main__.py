"""`python -m tests.faults.soak`, which `make soak` runs."""

import argparse
import shutil
import signal
import sys
import tempfile
import time
import traceback
from pathlib import Path

from tests.faults.soak.run import Soak
from tests.faults.soak.workload import WEIGHTS


def main():
    parser = argparse.ArgumentParser(prog="make soak", description=sys.modules[__package__].__doc__)
    parser.add_argument("--seed", type=int, default=1, help="chooses the faults and the writes")
    parser.add_argument("--faults", type=int, default=1_000, help="how many faults to inject")
    options = parser.parse_args()
    if options.faults < 1 or not __debug__:
        parser.error("needs at least one fault, and Python's assertions on")
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    folder, started = Path(tempfile.mkdtemp(prefix="posfee-soak-")), time.monotonic()

    def report(line):
        print(f"{time.monotonic() - started:5.0f} s  {line}", flush=True)

    with Soak(folder, options.seed) as soak:
        try:
            soak.run(options.faults, report)
        except Exception as failure:
            traceback.print_exc()
            report(f"FAILED at fault {soak.struck.total()} of seed {options.seed}: {failure}")
            sys.exit(f"The data and the logs are in {folder}")
    for name, count in soak.struck.most_common():
        print(f"{count:7}  {name.replace('_', ' ')}")
    for write in (*sorted(WEIGHTS), "position fee corrected", "funding corrected"):
        print(f"{soak.history.model.reached[write]:7}  committed: {write}")
    report(f"PASSED with seed {options.seed}: nothing lost, doubled or different from the model")
    shutil.rmtree(folder)


main()
