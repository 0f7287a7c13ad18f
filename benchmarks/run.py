"""Run every benchmark, or those named, each in a process of its own, and print one Markdown table."""

import subprocess
import sys
from pathlib import Path


def main():
    modules = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.py"))}
    known = [
        name
        for name, path in modules.items()
        if name != "harness" and "\ndef run(" in path.read_text("utf-8")
    ]
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"No benchmark {', '.join(sorted(unknown))}; choose from {', '.join(known)}")
    print("| Work | Result | Target | Measured |\n|---|---|---|---|", flush=True)
    codes = [
        subprocess.run([sys.executable, modules[name]], check=False).returncode
        for name in sys.argv[1:] or known
    ]
    sys.exit(int(any(codes)))


if __name__ == "__main__":
    main()
