"""All the speed benchmarks, one after another. Run it while nothing else runs."""

import subprocess
import sys
from pathlib import Path

if __name__ == "__main__":
    for name in ("engine", "against_openturns", "against_counters"):
        subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py")], check=True)
