"""The CPU time and peak memory of `testbed partition`, for each method, against `testbed network` and the targets."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from made_up import public_or_made_up

METHODS = ("ecs", "pfs", "spectral", "medoids", "distance", "adequacy")
MOST_MB = 2000


def measured(*words: str) -> tuple[str, float, float]:
    """The command's output, its CPU seconds and its peak memory in MB."""
    with subprocess.Popen([sys.executable, "-m", "testbed", *words], stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"testbed {' '.join(words)} failed")
    return output, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def within_targets(network: str, plan: str, most_s: float) -> bool:
    _, base_s, _ = measured("network", network)
    print(f"\n{Path(network).stem}: `testbed network` takes {base_s:.1f} s. Targets: {most_s:g} s and {MOST_MB} MB.\n")
    print("| method | `paper` | `best` | proven | CPU, s | × `network` | peak, MB |\n" + "| --- " * 7 + "|")
    met = True
    for method in METHODS:
        words = ("partition", network, "--method", method, "--plan", plan, "--json")
        paper, (best, cpu_s, peak_mb) = measured(*words, "--search", "paper")[0], measured(*words)
        found: list[dict[str, Any]] = [json.loads(paper), json.loads(best)]
        scores = " | ".join(f"{one['score']:.6g} ({len(one['microgrids'])})" for one in found)
        proven = "yes" if found[1]["proven"] else "no"
        print(f"| `{method}` | {scores} | {proven} | {cpu_s:.1f} | {cpu_s / base_s:.1f} | {peak_mb:.0f} |", flush=True)
        met &= cpu_s < most_s and peak_mb < MOST_MB
    return met


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="case69 alone")
    quick, met = parser.parse_args().quick, True
    with tempfile.TemporaryDirectory() as folder:
        feeders = {"case69": 5} | ({} if quick else {public_or_made_up("case1197", Path(folder), 1197): 60})
        for network, most_s in feeders.items():
            measured("new", network, "--out", folder, "--overwrite")
            met &= within_targets(network, f"{folder}/plan.yaml", most_s)
    print("\nEvery target is met." if met else "\nA target is missed.")


if __name__ == "__main__":
    main()
