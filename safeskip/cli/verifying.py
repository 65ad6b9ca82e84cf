"""The command verify. It loads no solver."""

from argparse import Namespace

from safeskip.certificates import verifier
from safeskip.errors import RunError
from safeskip.text import read_text

MAX_BYTES = 500_000_000


def verify_command(options: Namespace) -> int:
    path = options.file / "certificate.json" if options.file.is_dir() else options.file
    try:
        margins = verifier.verify(verifier.parse(read_text(path, MAX_BYTES)))
    except verifier.FalseProofError as error:
        raise RunError(f"{path} proves nothing: {error}") from None
    for claim, margin in margins.items():
        print(f"proved: {claim}, by {margin:.1e}")
    return 0
