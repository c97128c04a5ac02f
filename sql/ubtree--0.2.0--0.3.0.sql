\echo Use "ALTER EXTENSION ubtree UPDATE" to load this file. \quit

-- Only the library changes between these versions.
