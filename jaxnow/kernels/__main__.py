"""Print the reference: `python -m jaxnow.kernels [PACKAGE...]`."""

import argparse
import sys

from jaxnow.kernels.reference import PACKAGES, reference

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m jaxnow.kernels", description=__doc__)
    parser.add_argument("packages", nargs="*", help=f"default: {' '.join(PACKAGES)}")
    packages = parser.parse_args().packages or PACKAGES
    if unknown := set(packages) - set(PACKAGES):
        parser.error(f"'{min(unknown)}' is not public. Choose from {', '.join(PACKAGES)}.")
    sys.stdout.buffer.write(reference(packages).encode())  # UTF-8 even where the console is not
