"""What the tests share: independent references, statistics, the network guard, and a mock server for IBM's service."""

from pathlib import Path

ROOT = Path(__file__).parent.parent.parent
STORED = ROOT / "tests" / "stored"
