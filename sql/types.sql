-- The types ubpoint and ubbox, with their constructors, accessors and geometric operators.

CREATE TYPE ubpoint;

CREATE FUNCTION ubpoint_in(cstring) RETURNS ubpoint
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_in_wrapper';
COMMENT ON FUNCTION ubpoint_in(cstring) IS 'text input';

CREATE FUNCTION ubpoint_out(ubpoint) RETURNS cstring
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_out_wrapper';
COMMENT ON FUNCTION ubpoint_out(ubpoint) IS 'text output';

CREATE FUNCTION ubpoint_recv(internal) RETURNS ubpoint
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_recv_wrapper';
COMMENT ON FUNCTION ubpoint_recv(internal) IS 'binary input';

CREATE FUNCTION ubpoint_send(ubpoint) RETURNS bytea
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_send_wrapper';
COMMENT ON FUNCTION ubpoint_send(ubpoint) IS 'binary output';

CREATE TYPE ubpoint (
    INPUT = ubpoint_in, OUTPUT = ubpoint_out, RECEIVE = ubpoint_recv, SEND = ubpoint_send,
    INTERNALLENGTH = VARIABLE, ALIGNMENT = double, STORAGE = main
);
COMMENT ON TYPE ubpoint IS 'point of 1 to 32 float8 coordinates, written (1,2,3)';

CREATE TYPE ubbox;

CREATE FUNCTION ubbox_in(cstring) RETURNS ubbox
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_in_wrapper';
COMMENT ON FUNCTION ubbox_in(cstring) IS 'text input';

CREATE FUNCTION ubbox_out(ubbox) RETURNS cstring
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_out_wrapper';
COMMENT ON FUNCTION ubbox_out(ubbox) IS 'text output';

CREATE FUNCTION ubbox_recv(internal) RETURNS ubbox
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_recv_wrapper';
COMMENT ON FUNCTION ubbox_recv(internal) IS 'binary input';

CREATE FUNCTION ubbox_send(ubbox) RETURNS bytea
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_send_wrapper';
COMMENT ON FUNCTION ubbox_send(ubbox) IS 'binary output';

CREATE TYPE ubbox (
    INPUT = ubbox_in, OUTPUT = ubbox_out, RECEIVE = ubbox_recv, SEND = ubbox_send,
    INTERNALLENGTH = VARIABLE, ALIGNMENT = double, STORAGE = main
);
COMMENT ON TYPE ubbox IS 'box that includes its bounds, written as two corners: (0,0),(9,9)';

-- Constructors and accessors

CREATE FUNCTION ubpoint_make_support(internal) RETURNS internal
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_make_support_wrapper';
COMMENT ON FUNCTION ubpoint_make_support(internal) IS 'planner support for ubpoint()';

CREATE FUNCTION ubpoint(VARIADIC float8[]) RETURNS ubpoint SUPPORT ubpoint_make_support
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_make_wrapper';
COMMENT ON FUNCTION ubpoint(VARIADIC float8[]) IS 'point with these coordinates; NULL if any is NULL';

CREATE FUNCTION ubpoint_dimensions(ubpoint) RETURNS integer
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_dimensions_wrapper';
COMMENT ON FUNCTION ubpoint_dimensions(ubpoint) IS 'number of coordinates';

CREATE FUNCTION ubpoint_coordinates(ubpoint) RETURNS float8[]
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_coordinates_wrapper';
COMMENT ON FUNCTION ubpoint_coordinates(ubpoint) IS 'all coordinates';

CREATE FUNCTION ubpoint_coordinate(ubpoint, integer) RETURNS float8
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_coordinate_wrapper';
COMMENT ON FUNCTION ubpoint_coordinate(ubpoint, integer) IS 'one coordinate, counting from 1';

CREATE FUNCTION ubbox(ubpoint, ubpoint) RETURNS ubbox
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_make_wrapper';
COMMENT ON FUNCTION ubbox(ubpoint, ubpoint) IS 'box with these opposite corners';

CREATE FUNCTION ubbox_dimensions(ubbox) RETURNS integer
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_dimensions_wrapper';
COMMENT ON FUNCTION ubbox_dimensions(ubbox) IS 'number of coordinates in a corner';

CREATE FUNCTION ubbox_low(ubbox) RETURNS ubpoint
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_low_wrapper';
COMMENT ON FUNCTION ubbox_low(ubbox) IS 'corner with the least coordinates';

CREATE FUNCTION ubbox_high(ubbox) RETURNS ubpoint
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_high_wrapper';
COMMENT ON FUNCTION ubbox_high(ubbox) IS 'corner with the greatest coordinates';

-- Points in boxes

CREATE FUNCTION ubpoint_within_sel(internal, oid, internal, integer) RETURNS float8
    STABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_within_sel_wrapper';
COMMENT ON FUNCTION ubpoint_within_sel(internal, oid, internal, integer) IS 'restriction selectivity of a point in a box';

CREATE FUNCTION ubpoint_within_joinsel(internal, oid, internal, smallint, internal) RETURNS float8
    STABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_within_joinsel_wrapper';
COMMENT ON FUNCTION ubpoint_within_joinsel(internal, oid, internal, smallint, internal)
    IS 'join selectivity of a point in a box';

CREATE FUNCTION ubpoint_within(ubpoint, ubbox) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_within_wrapper';
COMMENT ON FUNCTION ubpoint_within(ubpoint, ubbox) IS 'implementation of the <@ operator';

CREATE OPERATOR <@ (
    LEFTARG = ubpoint, RIGHTARG = ubbox, FUNCTION = ubpoint_within,
    COMMUTATOR = @>, RESTRICT = ubpoint_within_sel, JOIN = ubpoint_within_joinsel
);
COMMENT ON OPERATOR <@ (ubpoint, ubbox) IS 'point lies in box, bounds included';

CREATE FUNCTION ubbox_holds(ubbox, ubpoint) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_holds_wrapper';
COMMENT ON FUNCTION ubbox_holds(ubbox, ubpoint) IS 'implementation of the @> operator';

CREATE OPERATOR @> (
    LEFTARG = ubbox, RIGHTARG = ubpoint, FUNCTION = ubbox_holds,
    COMMUTATOR = <@, RESTRICT = ubpoint_within_sel, JOIN = ubpoint_within_joinsel
);
COMMENT ON OPERATOR @> (ubbox, ubpoint) IS 'box holds point, bounds included';

-- Distance

CREATE FUNCTION ubpoint_distance(ubpoint, ubpoint) RETURNS float8
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubpoint_distance_wrapper';
COMMENT ON FUNCTION ubpoint_distance(ubpoint, ubpoint) IS 'implementation of the <-> operator';

CREATE OPERATOR <-> (
    LEFTARG = ubpoint, RIGHTARG = ubpoint, FUNCTION = ubpoint_distance,
    COMMUTATOR = <->
);
COMMENT ON OPERATOR <-> (ubpoint, ubpoint) IS 'Euclidean distance';

-- Boxes against boxes

CREATE FUNCTION ubbox_contains(ubbox, ubbox) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_contains_wrapper';
COMMENT ON FUNCTION ubbox_contains(ubbox, ubbox) IS 'implementation of the @> operator';

CREATE OPERATOR @> (
    LEFTARG = ubbox, RIGHTARG = ubbox, FUNCTION = ubbox_contains,
    COMMUTATOR = <@, RESTRICT = contsel, JOIN = contjoinsel
);
COMMENT ON OPERATOR @> (ubbox, ubbox) IS 'contains';

CREATE FUNCTION ubbox_within(ubbox, ubbox) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_within_wrapper';
COMMENT ON FUNCTION ubbox_within(ubbox, ubbox) IS 'implementation of the <@ operator';

CREATE OPERATOR <@ (
    LEFTARG = ubbox, RIGHTARG = ubbox, FUNCTION = ubbox_within,
    COMMUTATOR = @>, RESTRICT = contsel, JOIN = contjoinsel
);
COMMENT ON OPERATOR <@ (ubbox, ubbox) IS 'is contained by';

CREATE FUNCTION ubbox_overlaps(ubbox, ubbox) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE c AS 'MODULE_PATHNAME', 'ubbox_overlaps_wrapper';
COMMENT ON FUNCTION ubbox_overlaps(ubbox, ubbox) IS 'implementation of the && operator';

CREATE OPERATOR && (
    LEFTARG = ubbox, RIGHTARG = ubbox, FUNCTION = ubbox_overlaps,
    COMMUTATOR = &&, RESTRICT = areasel, JOIN = areajoinsel
);
COMMENT ON OPERATOR && (ubbox, ubbox) IS 'share a point';
