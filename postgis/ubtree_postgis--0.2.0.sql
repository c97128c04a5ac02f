\echo Use "CREATE EXTENSION ubtree_postgis" to load this file. \quit

-- The strategy numbers are those of PostGIS's GiST operator classes. The planner hooks add its
-- functions and its distance.

CREATE OPERATOR CLASS geometry_ops DEFAULT FOR TYPE geometry USING ubtree AS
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
COMMENT ON OPERATOR CLASS geometry_ops USING ubtree IS 'geometry, as a point or a bounding box';
COMMENT ON OPERATOR FAMILY geometry_ops USING ubtree IS 'geometry, as a point or a bounding box';

CREATE OPERATOR CLASS geography_ops DEFAULT FOR TYPE geography USING ubtree AS
    OPERATOR 3 &&;
COMMENT ON OPERATOR CLASS geography_ops USING ubtree IS 'geography, as a point or a bounding box';
COMMENT ON OPERATOR FAMILY geography_ops USING ubtree IS 'geography, as a point or a bounding box';
