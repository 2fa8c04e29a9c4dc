"""Follow docs/tutorial.md as typed, from a copy of the checkout: python -m tests.benchmarks.tutorial

It installs from your package index, and compiles into a cache of its own.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.helpers.installing import ROOT, copy_of_the_project


def main():
    script = []
    for language, text in re.findall(r"```(bash|python)\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL):
        if language == "python":
            script.append(f"cat > deep.py <<'END'\n{text}END")
        for line in text.splitlines() if language == "bash" else ["python deep.py"]:
            script += [line, 'echo "Done after $SECONDS s"']
    with tempfile.TemporaryDirectory() as scratch:
        checkout = copy_of_the_project(Path(scratch, "checkout"))
        shutil.copy(ROOT / "constraints.txt", checkout)
        python = Path(sys.base_prefix, "bin")
        environment = os.environ | {"XDG_CACHE_HOME": f"{scratch}/cache", "PATH": f"{python}:{os.environ['PATH']}"}
        environment |= {"WANDB_MODE": "offline", "WANDB_ERROR_REPORTING": "false"}
        subprocess.run(["bash", "-ev", "-c", "\n".join(script)], cwd=checkout, env=environment, check=True)


if __name__ == "__main__":
    main()
