"""Germany's first wave with more transmission, and with its drop a week earlier."""

from common import run

run("germany", "germany", end="2020-06-30")
