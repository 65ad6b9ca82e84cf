"""Run certificates/verifier.py, for users who start it by this path: python verifier.py FILE"""

import runpy
from pathlib import Path

if __name__ == "__main__":
    runpy.run_path(str(Path(__file__).parent / "../certificates/verifier.py"), run_name="__main__")
