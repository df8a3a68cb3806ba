"""Where the tests find the rest of the checkout."""

from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
#: The results of R gstat.
REFERENCE = CHECKOUT / "tests" / "reference"
