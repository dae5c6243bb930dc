"""The one model: from measurements to the posterior of a direction. docs/maths.md derives it."""
