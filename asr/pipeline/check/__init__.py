"""Whether int8 harms a model: `rehear check`, and the guard at a model's first use."""

from pathlib import Path

EXAMPLES = Path(__file__).with_name("examples")
