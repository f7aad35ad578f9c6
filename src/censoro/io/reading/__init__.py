"""Survival data from text, spreadsheets and statistical packages, as people save them."""

# ruff: noqa: F401
from censoro.io.reading.calls import read
