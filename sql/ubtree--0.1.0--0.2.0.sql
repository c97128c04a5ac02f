\echo Use "ALTER EXTENSION ubtree UPDATE" to load this file. \quit
