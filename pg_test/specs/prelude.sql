-- Loaded before each spec.

-- Enables one kind of scan until the transaction ends, and returns the query if its plan has it.
CREATE FUNCTION forced(scan text, query text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    enabled text[];
    node text;
    line text;
BEGIN
    SELECT kind.enabled, kind.node INTO STRICT enabled, node FROM (VALUES
        ('sequential', '{seqscan,sort}'::text[], 'Seq Scan'),
        ('plain', '{indexscan}', 'Index Scan using'),
        ('index-only', '{indexscan,indexonlyscan}', 'Index Only Scan using'),
        ('bitmap', '{bitmapscan}', 'Bitmap Index Scan on'),
        ('UbtreeScan', '{indexscan,indexonlyscan,tetris,nearest,box_sets,index_only}', '(UbtreeScan)'),
        ('UbtreeAggregate', '{indexscan,indexonlyscan,aggregate}', '(UbtreeAggregate)')
    ) AS kind (name, enabled, node) WHERE name = scan;
    PERFORM set_config('enable_' || name, (name = ANY (enabled))::text, true)
    FROM unnest('{seqscan,sort,indexscan,indexonlyscan,bitmapscan}'::text[]) AS name;
    PERFORM set_config('ubtree.enable_' || name, (name = ANY (enabled))::text, true)
    FROM unnest('{tetris,nearest,box_sets,index_only,leaf_filter,aggregate}'::text[]) AS name;
    -- No setting turns off the aggregate over an index-only scan, so only its dearer rows may count.
    IF scan = 'UbtreeAggregate' THEN
        SET LOCAL seq_page_cost = 0;
        SET LOCAL random_page_cost = 0;
    END IF;
    FOR line IN EXECUTE 'EXPLAIN ' || query LOOP
        IF strpos(line, node) > 0 THEN
            RETURN forced.query;
        END IF;
    END LOOP;
    RAISE 'the plan of % has no %', query, node;
END $$;

-- A query's rows as text, in the order that a kind of scan gives them.
CREATE FUNCTION rows_of(scan text, query text) RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
    found_row record;
BEGIN
    FOR found_row IN EXECUTE forced(scan, query) LOOP
        RETURN NEXT found_row::text;
    END LOOP;
END $$;
