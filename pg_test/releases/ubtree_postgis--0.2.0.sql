\echo Use "CREATE EXTENSION ubtree_postgis" to load this file. \quit

-- Find PostGIS's types and operators, and none of the same name in this extension's schema.
SELECT pg_catalog.set_config('search_path',
    pg_catalog.format('%s, pg_temp', extnamespace::pg_catalog.regnamespace), true)
FROM pg_catalog.pg_extension WHERE extname = 'postgis';

-- The strategy numbers are those of PostGIS's GiST operator classes. The planner hooks add its
-- functions and its distance.

CREATE OPERATOR CLASS @extschema@.geometry_ops DEFAULT FOR TYPE geometry USING ubtree AS
    OPERATOR 1 <<,
    OPERATOR 2 &<,
    OPERATOR 3 &&,
    OPERATOR 4 &>,
    OPERATOR 5 >>,
    OPERATOR 6 ~=,
    OPERATOR 7 ~,
    OPERATOR 8 @,
    OPERATOR 9 &<|,
    OPERATOR 10 <<|,
    OPERATOR 11 |>>,
    OPERATOR 12 |&>;
COMMENT ON OPERATOR CLASS @extschema@.geometry_ops USING ubtree
    IS 'geometry, as a point or a bounding box';
COMMENT ON OPERATOR FAMILY @extschema@.geometry_ops USING ubtree
    IS 'geometry, as a point or a bounding box';

CREATE OPERATOR CLASS @extschema@.geography_ops DEFAULT FOR TYPE geography USING ubtree AS
    OPERATOR 3 &&;
COMMENT ON OPERATOR CLASS @extschema@.geography_ops USING ubtree
    IS 'geography, as a point or a bounding box';
COMMENT ON OPERATOR FAMILY @extschema@.geography_ops USING ubtree
    IS 'geography, as a point or a bounding box';
