-- Z-addresses as bit strings. Integer arrays reach the bigint[] arguments by the implicit cast.

CREATE FUNCTION ubtree_zaddress(coordinates bigint[], bits integer) RETURNS bit varying
    IMMUTABLE STRICT PARALLEL SAFE COST 10
    LANGUAGE c AS 'MODULE_PATHNAME', 'ubtree_zaddress_wrapper';
COMMENT ON FUNCTION ubtree_zaddress(bigint[], integer)
    IS 'Z-address of a point with this many bits to a coordinate; the first coordinate is the low bit';

CREATE FUNCTION ubtree_zpoint(address bit varying, dimensions integer) RETURNS bigint[]
    IMMUTABLE STRICT PARALLEL SAFE COST 10
    LANGUAGE c AS 'MODULE_PATHNAME', 'ubtree_zpoint_wrapper';
COMMENT ON FUNCTION ubtree_zpoint(bit varying, integer) IS 'coordinates of a Z-address';

CREATE FUNCTION ubtree_zranges(
    low_corner bigint[], high_corner bigint[], bits integer, max_ranges integer DEFAULT 64
) RETURNS TABLE (low bit varying, high bit varying)
    IMMUTABLE STRICT PARALLEL SAFE COST 100 ROWS 64
    LANGUAGE c AS 'MODULE_PATHNAME', 'ubtree_zranges_wrapper';
COMMENT ON FUNCTION ubtree_zranges(bigint[], bigint[], integer, integer)
    IS 'inclusive intervals of Z-addresses that cover a box; exact if they fit max_ranges';

CREATE FUNCTION ubtree_znext_inside(address bit varying, low_corner bigint[], high_corner bigint[])
    RETURNS bit varying IMMUTABLE STRICT PARALLEL SAFE COST 20
    LANGUAGE c AS 'MODULE_PATHNAME', 'ubtree_znext_inside_wrapper';
COMMENT ON FUNCTION ubtree_znext_inside(bit varying, bigint[], bigint[])
    IS 'first Z-address at or after this one that lies in a box; NULL if there is none';

CREATE FUNCTION ubtree_znext_outside(address bit varying, low_corner bigint[], high_corner bigint[])
    RETURNS bit varying IMMUTABLE STRICT PARALLEL SAFE COST 20
    LANGUAGE c AS 'MODULE_PATHNAME', 'ubtree_znext_outside_wrapper';
COMMENT ON FUNCTION ubtree_znext_outside(bit varying, bigint[], bigint[])
    IS 'first Z-address at or after this one that lies outside a box; NULL if there is none';
