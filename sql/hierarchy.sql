-- Compound surrogates: numbers for the paths of a hierarchy, such that each subtree is one interval.
--
-- A hierarchy is an ordinary table of the user's with a row for each member, so it is dumped,
-- replicated and protected like any other. Rows are only ever added, which keeps surrogates fixed.

CREATE FUNCTION ubtree_create_hierarchy(
    hierarchy name, level_bits integer[], schema name DEFAULT pg_catalog.current_schema()
) RETURNS regclass LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    total_bits bigint := (SELECT sum(bits) FROM unnest(level_bits) AS bits);
    members text;
BEGIN
    IF hierarchy IS NULL OR schema IS NULL THEN
        RAISE null_value_not_allowed USING MESSAGE = 'a hierarchy needs a name and a schema',
            HINT = 'Pass the schema if search_path names none that exists.';
    END IF;
    IF (array_ndims(level_bits) = 1 AND 1 <= ALL (level_bits) AND total_bits <= 62) IS NOT TRUE THEN
        RAISE invalid_parameter_value USING MESSAGE = format('invalid level_bits %L', level_bits),
            HINT = 'Give each level at least 1 bit, and all levels together at most 62.';
    END IF;
    members := format('%I.%I', schema, hierarchy);
    EXECUTE format(
        'CREATE TABLE %s (
             path text[] COLLATE "C" PRIMARY KEY,
             level integer NOT NULL GENERATED ALWAYS AS (cardinality(path)) STORED,
             low bigint NOT NULL,
             high bigint NOT NULL,
             bits_below integer[] NOT NULL,
             UNIQUE (level, low))', members);
    EXECUTE format('INSERT INTO %s (path, low, high, bits_below) VALUES ($1, 0, $2, $3)', members)
        USING '{}'::text[], (1::bigint << total_bits::integer) - 1, level_bits[:];
    RETURN members::regclass;
END $$;
COMMENT ON FUNCTION ubtree_create_hierarchy(name, integer[], name)
    IS 'create the table of a hierarchy whose levels have these numbers of bits';

CREATE FUNCTION ubtree_hierarchy_levels(hierarchy regclass) RETURNS integer
    STABLE STRICT PARALLEL RESTRICTED LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    levels integer;
BEGIN
    IF EXISTS (SELECT FROM pg_attribute WHERE attrelid = hierarchy AND attname = 'bits_below') THEN
        EXECUTE format('SELECT cardinality(bits_below) FROM %s WHERE level = 0', hierarchy)
            INTO levels;
    END IF;
    IF levels IS NULL THEN
        RAISE wrong_object_type USING MESSAGE = format('%s is not a hierarchy', hierarchy),
            HINT = 'Make one with ubtree_create_hierarchy, and keep its row of level 0.';
    END IF;
    RETURN levels;
END $$;
COMMENT ON FUNCTION ubtree_hierarchy_levels(regclass) IS 'number of levels in a hierarchy';

CREATE FUNCTION ubtree_surrogate_range(hierarchy regclass, VARIADIC prefix text[])
    RETURNS TABLE (low bigint, high bigint)
    STABLE STRICT PARALLEL RESTRICTED ROWS 1
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    levels integer := @extschema@.ubtree_hierarchy_levels(hierarchy);
BEGIN
    IF cardinality(prefix) > levels OR array_ndims(prefix) > 1 THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('%s is not a path prefix of hierarchy %s', prefix, hierarchy),
            HINT = format('Give a list of at most %s members, from the top level down.', levels);
    END IF;
    -- Array equality compares lower bounds too; a slice always starts at 1.
    RETURN QUERY EXECUTE format('SELECT low, high FROM %s WHERE path = $1', hierarchy)
        USING prefix[:];
END $$;
COMMENT ON FUNCTION ubtree_surrogate_range(regclass, text[])
    IS 'inclusive range of the surrogates under a path prefix; no row for an unknown member';

-- With row_security off, a policy is an error, not a hidden row that every retry conflicts with.
CREATE FUNCTION ubtree_surrogate(hierarchy regclass, VARIADIC path text[]) RETURNS bigint
    STRICT LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET row_security = off AS $$
DECLARE
    levels integer := @extschema@.ubtree_hierarchy_levels(hierarchy);
    deepest record;
    free bigint;
    width bigint;
BEGIN
    IF cardinality(path) <> levels OR array_ndims(path) > 1 THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('%s is not a full path of hierarchy %s', path, hierarchy),
            HINT = format('Give a list of %s members, from the top level down.', levels);
    END IF;
    path := path[:];
    -- Each round adds one missing member. If another transaction takes the member or its place
    -- first, the insert waits for it and the next round sees the outcome.
    LOOP
        FOR depth IN REVERSE levels .. 0 LOOP
            EXECUTE format('SELECT level, low, high, bits_below FROM %s WHERE path = $1', hierarchy)
                INTO deepest USING path[:depth];
            EXIT WHEN deepest.level IS NOT NULL;
        END LOOP;
        IF deepest.level = levels THEN
            RETURN deepest.low;
        END IF;

        width := (deepest.high - deepest.low + 1) >> deepest.bits_below[1];
        EXECUTE format(
            'SELECT coalesce(max(low) + $4, $2) FROM %s WHERE level = $1 AND low BETWEEN $2 AND $3',
            hierarchy) INTO free USING deepest.level + 1, deepest.low, deepest.high, width;
        IF free <= deepest.high THEN
            EXECUTE format(
                'INSERT INTO %s (path, low, high, bits_below) VALUES ($1, $2, $3, $4)
                 ON CONFLICT DO NOTHING', hierarchy)
                USING path[:deepest.level + 1], free, free + width - 1, deepest.bits_below[2:];
        -- The last place may have gone to this very member since the look-up above.
        ELSIF NOT EXISTS (
            SELECT FROM @extschema@.ubtree_surrogate_range(hierarchy, VARIADIC path[:deepest.level + 1])
        ) THEN
            RAISE program_limit_exceeded USING
                MESSAGE = format('level %s of hierarchy %s is full', deepest.level + 1, hierarchy),
                DETAIL = format('%s already has %s members, so there is no room for %s.',
                    path[:deepest.level], 1::bigint << deepest.bits_below[1], path[:deepest.level + 1]),
                HINT = 'Create a hierarchy with more bits for this level, and assign its surrogates.';
        END IF;
    END LOOP;
END $$;
COMMENT ON FUNCTION ubtree_surrogate(regclass, text[])
    IS 'compound surrogate of a full path, adding any members that are new';

CREATE FUNCTION ubtree_quote_columns(relation regclass, columns name[]) RETURNS text
    STABLE STRICT PARALLEL SAFE LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    wanted name;
BEGIN
    IF cardinality(columns) = 0 THEN
        RAISE invalid_parameter_value USING MESSAGE = 'the list of columns is empty',
            HINT = 'Name one column for each level, from the top level down.';
    END IF;
    FOREACH wanted IN ARRAY columns LOOP
        IF NOT EXISTS (SELECT FROM pg_attribute WHERE attrelid = relation AND attname = wanted) THEN
            RAISE undefined_column USING
                MESSAGE = format('column %L of relation %s does not exist', wanted, relation),
                HINT = 'Give each name as it is stored: in its own case, with no quotes.';
        END IF;
    END LOOP;
    RETURN (SELECT string_agg(quote_ident(listed), ', ' ORDER BY place)
            FROM unnest(columns) WITH ORDINALITY AS list (listed, place));
END $$;
COMMENT ON FUNCTION ubtree_quote_columns(regclass, name[])
    IS 'internal: check that columns exist, and list them for a statement';

CREATE FUNCTION ubtree_level_bits(dimension regclass, path_columns name[], growth float8 DEFAULT 4)
    RETURNS integer[] STABLE STRICT LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    parent text := '()';
    member text;
    fan_out bigint;
    level_bits integer[];
BEGIN
    IF growth NOT BETWEEN 1 AND 1e18 THEN
        RAISE invalid_parameter_value USING MESSAGE = format('growth cannot be %s', growth),
            HINT = 'Give a factor from 1, which leaves no room, to 1e18.';
    END IF;
    PERFORM @extschema@.ubtree_quote_columns(dimension, path_columns);
    FOR level IN 1 .. cardinality(path_columns) LOOP
        member := @extschema@.ubtree_quote_columns(dimension, (path_columns[:])[:level]);
        EXECUTE format(
            'SELECT max(children) FROM (
                 SELECT count(*) FROM (SELECT DISTINCT %s FROM %s) AS members GROUP BY %s
             ) AS parents (children)', member, dimension, parent) INTO fan_out;
        level_bits[level] := (
            SELECT min(bits) FROM generate_series(1, 128) AS bits
            WHERE 2 ^ bits >= greatest(fan_out, 1) * growth);
        parent := member;
    END LOOP;
    RETURN level_bits;
END $$;
COMMENT ON FUNCTION ubtree_level_bits(regclass, name[], float8)
    IS 'bits that each level needs for its largest family to grow by this factor';

-- The dimension's triggers run under this function and may rely on the caller's search_path. So
-- it sets none, and qualifies every name instead.
CREATE FUNCTION ubtree_assign_surrogates(
    hierarchy regclass, dimension regclass, path_columns name[], surrogate_column name
) RETURNS bigint STRICT LANGUAGE plpgsql SET DateStyle = ISO AS $$
DECLARE
    columns pg_catalog.text := @extschema@.ubtree_quote_columns(dimension, path_columns);
    target pg_catalog.text := @extschema@.ubtree_quote_columns(dimension, ARRAY[surrogate_column]);
    path pg_catalog.text := pg_catalog.format('ARRAY[%s]::pg_catalog.text[]', columns);
    surrogate pg_catalog.text :=
        pg_catalog.format('%s.ubtree_surrogate($1, VARIADIC %s)', '@extschema@', path);
    assigned bigint;
BEGIN
    -- Members are numbered as they arrive, so meeting them in order keeps the columns' own order.
    EXECUTE pg_catalog.format(
        'SELECT pg_catalog.count(%1$s)
         FROM (SELECT DISTINCT %2$s FROM %3$s WHERE %4$s IS NULL ORDER BY %2$s) AS paths',
        surrogate, columns, dimension, target) USING hierarchy;
    -- The look-up is planned once, unlike the function's. It misses only paths that have just arrived.
    EXECUTE pg_catalog.format(
        'UPDATE %1$s SET %2$s = coalesce((
             SELECT member.low FROM (SELECT %3$s) AS wanted (path), %4$s AS member
             WHERE member.path OPERATOR(pg_catalog.=) wanted.path COLLATE pg_catalog."C"), %5$s)
         WHERE %2$s IS NULL',
        dimension, target, path, hierarchy, surrogate) USING hierarchy;
    GET DIAGNOSTICS assigned = ROW_COUNT;
    RETURN assigned;
END $$;
COMMENT ON FUNCTION ubtree_assign_surrogates(regclass, regclass, name[], name)
    IS 'give a surrogate to each row of a dimension table that has none; returns how many';
