-- Equality and a total order for ubpoint and ubbox: what DISTINCT, GROUP BY and ANALYZE need.

CREATE FUNCTION ubpoint_lt(ubpoint, ubpoint) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_lt_wrapper';
COMMENT ON FUNCTION ubpoint_lt(ubpoint, ubpoint) IS 'implementation of the < operator';

CREATE OPERATOR < (
    LEFTARG = ubpoint, RIGHTARG = ubpoint, FUNCTION = ubpoint_lt,
    COMMUTATOR = >, NEGATOR = >=, RESTRICT = scalarltsel, JOIN = scalarltjoinsel
);
COMMENT ON OPERATOR < (ubpoint, ubpoint) IS 'less than';

CREATE FUNCTION ubpoint_le(ubpoint, ubpoint) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_le_wrapper';
COMMENT ON FUNCTION ubpoint_le(ubpoint, ubpoint) IS 'implementation of the <= operator';

CREATE OPERATOR <= (
    LEFTARG = ubpoint, RIGHTARG = ubpoint, FUNCTION = ubpoint_le,
    COMMUTATOR = >=, NEGATOR = >, RESTRICT = scalarlesel, JOIN = scalarlejoinsel
);
COMMENT ON OPERATOR <= (ubpoint, ubpoint) IS 'less than or equal';

CREATE FUNCTION ubpoint_eq(ubpoint, ubpoint) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_eq_wrapper';
COMMENT ON FUNCTION ubpoint_eq(ubpoint, ubpoint) IS 'implementation of the = operator';

CREATE OPERATOR = (
    LEFTARG = ubpoint, RIGHTARG = ubpoint, FUNCTION = ubpoint_eq,
    COMMUTATOR = =, NEGATOR = <>, RESTRICT = eqsel, JOIN = eqjoinsel, MERGES
);
COMMENT ON OPERATOR = (ubpoint, ubpoint) IS 'equal';

CREATE FUNCTION ubpoint_ne(ubpoint, ubpoint) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_ne_wrapper';
COMMENT ON FUNCTION ubpoint_ne(ubpoint, ubpoint) IS 'implementation of the <> operator';

CREATE OPERATOR <> (
    LEFTARG = ubpoint, RIGHTARG = ubpoint, FUNCTION = ubpoint_ne,
    COMMUTATOR = <>, NEGATOR = =, RESTRICT = neqsel, JOIN = neqjoinsel
);
COMMENT ON OPERATOR <> (ubpoint, ubpoint) IS 'not equal';

CREATE FUNCTION ubpoint_ge(ubpoint, ubpoint) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_ge_wrapper';
COMMENT ON FUNCTION ubpoint_ge(ubpoint, ubpoint) IS 'implementation of the >= operator';

CREATE OPERATOR >= (
    LEFTARG = ubpoint, RIGHTARG = ubpoint, FUNCTION = ubpoint_ge,
    COMMUTATOR = <=, NEGATOR = <, RESTRICT = scalargesel, JOIN = scalargejoinsel
);
COMMENT ON OPERATOR >= (ubpoint, ubpoint) IS 'greater than or equal';

CREATE FUNCTION ubpoint_gt(ubpoint, ubpoint) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_gt_wrapper';
COMMENT ON FUNCTION ubpoint_gt(ubpoint, ubpoint) IS 'implementation of the > operator';

CREATE OPERATOR > (
    LEFTARG = ubpoint, RIGHTARG = ubpoint, FUNCTION = ubpoint_gt,
    COMMUTATOR = <, NEGATOR = <=, RESTRICT = scalargtsel, JOIN = scalargtjoinsel
);
COMMENT ON OPERATOR > (ubpoint, ubpoint) IS 'greater than';

CREATE FUNCTION ubpoint_cmp(ubpoint, ubpoint) RETURNS integer
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_cmp_wrapper';
COMMENT ON FUNCTION ubpoint_cmp(ubpoint, ubpoint) IS 'B-tree comparison';

CREATE OPERATOR CLASS ubpoint_btree_ops DEFAULT FOR TYPE ubpoint USING btree AS
    OPERATOR 1 <, OPERATOR 2 <=, OPERATOR 3 =, OPERATOR 4 >=, OPERATOR 5 >,
    FUNCTION 1 ubpoint_cmp(ubpoint, ubpoint);
COMMENT ON OPERATOR CLASS ubpoint_btree_ops USING btree IS 'order by each coordinate in turn';
COMMENT ON OPERATOR FAMILY ubpoint_btree_ops USING btree IS 'order by each coordinate in turn';

CREATE FUNCTION ubbox_lt(ubbox, ubbox) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_lt_wrapper';
COMMENT ON FUNCTION ubbox_lt(ubbox, ubbox) IS 'implementation of the < operator';

CREATE OPERATOR < (
    LEFTARG = ubbox, RIGHTARG = ubbox, FUNCTION = ubbox_lt,
    COMMUTATOR = >, NEGATOR = >=, RESTRICT = scalarltsel, JOIN = scalarltjoinsel
);
COMMENT ON OPERATOR < (ubbox, ubbox) IS 'less than';

CREATE FUNCTION ubbox_le(ubbox, ubbox) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_le_wrapper';
COMMENT ON FUNCTION ubbox_le(ubbox, ubbox) IS 'implementation of the <= operator';

CREATE OPERATOR <= (
    LEFTARG = ubbox, RIGHTARG = ubbox, FUNCTION = ubbox_le,
    COMMUTATOR = >=, NEGATOR = >, RESTRICT = scalarlesel, JOIN = scalarlejoinsel
);
COMMENT ON OPERATOR <= (ubbox, ubbox) IS 'less than or equal';

CREATE FUNCTION ubbox_eq(ubbox, ubbox) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_eq_wrapper';
COMMENT ON FUNCTION ubbox_eq(ubbox, ubbox) IS 'implementation of the = operator';

CREATE OPERATOR = (
    LEFTARG = ubbox, RIGHTARG = ubbox, FUNCTION = ubbox_eq,
    COMMUTATOR = =, NEGATOR = <>, RESTRICT = eqsel, JOIN = eqjoinsel, MERGES
);
COMMENT ON OPERATOR = (ubbox, ubbox) IS 'equal';

CREATE FUNCTION ubbox_ne(ubbox, ubbox) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_ne_wrapper';
COMMENT ON FUNCTION ubbox_ne(ubbox, ubbox) IS 'implementation of the <> operator';

CREATE OPERATOR <> (
    LEFTARG = ubbox, RIGHTARG = ubbox, FUNCTION = ubbox_ne,
    COMMUTATOR = <>, NEGATOR = =, RESTRICT = neqsel, JOIN = neqjoinsel
);
COMMENT ON OPERATOR <> (ubbox, ubbox) IS 'not equal';

CREATE FUNCTION ubbox_ge(ubbox, ubbox) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_ge_wrapper';
COMMENT ON FUNCTION ubbox_ge(ubbox, ubbox) IS 'implementation of the >= operator';

CREATE OPERATOR >= (
    LEFTARG = ubbox, RIGHTARG = ubbox, FUNCTION = ubbox_ge,
    COMMUTATOR = <=, NEGATOR = <, RESTRICT = scalargesel, JOIN = scalargejoinsel
);
COMMENT ON OPERATOR >= (ubbox, ubbox) IS 'greater than or equal';

CREATE FUNCTION ubbox_gt(ubbox, ubbox) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_gt_wrapper';
COMMENT ON FUNCTION ubbox_gt(ubbox, ubbox) IS 'implementation of the > operator';

CREATE OPERATOR > (
    LEFTARG = ubbox, RIGHTARG = ubbox, FUNCTION = ubbox_gt,
    COMMUTATOR = <, NEGATOR = <=, RESTRICT = scalargtsel, JOIN = scalargtjoinsel
);
COMMENT ON OPERATOR > (ubbox, ubbox) IS 'greater than';

CREATE FUNCTION ubbox_cmp(ubbox, ubbox) RETURNS integer
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_cmp_wrapper';
COMMENT ON FUNCTION ubbox_cmp(ubbox, ubbox) IS 'B-tree comparison';

CREATE OPERATOR CLASS ubbox_btree_ops DEFAULT FOR TYPE ubbox USING btree AS
    OPERATOR 1 <, OPERATOR 2 <=, OPERATOR 3 =, OPERATOR 4 >=, OPERATOR 5 >,
    FUNCTION 1 ubbox_cmp(ubbox, ubbox);
COMMENT ON OPERATOR CLASS ubbox_btree_ops USING btree IS 'order by each coordinate in turn';
COMMENT ON OPERATOR FAMILY ubbox_btree_ops USING btree IS 'order by each coordinate in turn';
