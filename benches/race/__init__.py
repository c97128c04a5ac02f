"""ubtree raced against PostgreSQL's other indexes: `python -m benches.race --help`."""
