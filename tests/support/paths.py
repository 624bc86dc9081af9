"""Where the tests find their files."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"
FIXTURES = ROOT / "tests" / "fixtures" / "format_1"
# Other people's data, kept beside the repository. Tests that read it skip without it.
MARKET = ROOT.parent / "shared" / "market"
