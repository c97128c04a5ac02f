\echo Use "ALTER EXTENSION ubtree_postgis UPDATE" to load this file. \quit

-- Only the library changes between these versions.
