"""Seeded tables and predicates, and the comparison of each kind of scan with a sequential one."""
