"""Tests on real servers. pytest runs test_*.py; harness.regress runs sql/ and specs/."""
