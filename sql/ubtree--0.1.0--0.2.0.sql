\echo Use "ALTER EXTENSION ubtree UPDATE" to load this file. \quit

ALTER OPERATOR FAMILY range_ops USING ubtree ADD OPERATOR 18 = (anyrange, anyrange);
