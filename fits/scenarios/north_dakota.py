"""North Dakota with no vaccination, and with twice the pace."""

from common import run

run("north-dakota", "north-dakota-doses")
