"""The ways in which a mesh stands for an unbounded domain; `closure.py` says what each answers."""
