# Two serializable transactions each find a box empty, and then insert into the other's. One must
# fail, whatever a third does to the index in between. If each inserts into its own, both commit.

setup {
    CREATE TABLE grid (x int, y int) WITH (autovacuum_enabled = off);
    CREATE INDEX grid_index ON grid USING ubtree (x, y);
    CREATE TABLE figures (leaves int, height int, generations int);

    CREATE PROCEDURE fill(first int, last int, step int) LANGUAGE sql AS
        'INSERT INTO grid SELECT i % 200 * step, i / 200 * step FROM generate_series(first, last) AS i';
    CREATE VIEW present AS
        SELECT (s->'pages'->'leaf')::int AS leaves, (s->'height')::int AS height,
               jsonb_array_length(s->'generations') AS generations
        FROM ubtree_stats('grid_index') AS s;
    CREATE VIEW change AS
        SELECT sign(present.leaves - figures.leaves) AS leaves,
               sign(present.height - figures.height) AS height,
               sign(present.generations - figures.generations) AS generations
        FROM present, figures;
    CREATE FUNCTION rows_in(box text) RETURNS bigint LANGUAGE sql AS
        $$SELECT count(*) FROM rows_of('plain', 'SELECT ctid FROM grid WHERE ' || box)$$;
}
teardown { DROP TABLE grid, figures CASCADE; DROP PROCEDURE fill; DROP FUNCTION rows_in; }

# The grid has only even values, and the transactions use odd ones.
session other
step large { CALL fill(0, 39999, 2); REINDEX INDEX grid_index; INSERT INTO figures TABLE present; }
step small { INSERT INTO grid SELECT hashint4(-i) & 510, hashint4(i) & 510 FROM generate_series(0, 599) AS i;
             REINDEX INDEX grid_index; INSERT INTO figures TABLE present; }
step empty { INSERT INTO figures TABLE present; }
step thin { DELETE FROM grid WHERE x % 8 > 0; }
step clear { DELETE FROM grid WHERE x > 0; }
step again { INSERT INTO grid SELECT grid.* FROM grid, generate_series(1, 2); }
step crowd { INSERT INTO grid SELECT x, y FROM grid, generate_series(1, 6) AS i ORDER BY md5(x || ' ' || i); }
step load { CALL fill(0, 2999, 2); }
step widen { INSERT INTO grid VALUES (90001, 90001), (-90001, -90001); }
step vacuum { VACUUM (TRUNCATE OFF) grid; }
step changed { TABLE change; }

session a
setup { BEGIN ISOLATION LEVEL SERIALIZABLE; }
step a_box { SELECT rows_in('x = 101 AND y BETWEEN 101 AND 103'); }
step a_point { SELECT rows_in('x = 101 AND y = 101'); }
step a_outside { SELECT rows_in('x > 80000'); }
step a_in_b { INSERT INTO grid VALUES (391, 391); }
step a_in_a { INSERT INTO grid VALUES (101, 101); }
step a_far_in_b { INSERT INTO grid VALUES (-90000, 5); }
step a_commits { COMMIT; }

session b
setup { BEGIN ISOLATION LEVEL SERIALIZABLE; }
step b_box { SELECT rows_in('x = 391 AND y BETWEEN 391 AND 393'); }
step b_point { SELECT rows_in('x = 391 AND y = 391'); }
step b_near_a { SELECT rows_in('x = 103 AND y = 101'); }
step b_outside { SELECT rows_in('x < -80000'); }
step b_in_a { INSERT INTO grid VALUES (101, 101); }
step b_in_b { INSERT INTO grid VALUES (391, 391); }
step b_beside_a { INSERT INTO grid VALUES (103, 101); }
step b_far_in_a { INSERT INTO grid VALUES (90000, 5); }
step b_commits { COMMIT; }

# Unrelated: in other leaves, and at other addresses of one leaf.
permutation large a_box b_box a_in_a b_in_b a_commits b_commits
permutation large a_point b_near_a a_in_a b_beside_a a_commits b_commits

permutation large a_box b_box a_in_b b_in_a a_commits b_commits
permutation large a_point b_point a_in_b b_in_a a_commits b_commits
permutation empty a_box b_box a_in_b b_in_a a_commits b_commits

# Splits, a new level, merges, and a level less.
permutation large a_box b_box again changed a_in_b b_in_a a_commits b_commits
permutation large a_point b_point again changed a_in_b b_in_a a_commits b_commits
permutation small a_box b_box crowd changed a_in_b b_in_a a_commits b_commits
permutation large thin a_box b_box vacuum changed a_in_b b_in_a a_commits b_commits
permutation large clear a_box b_box vacuum changed a_in_b b_in_a a_commits b_commits

# A new generation, and bounds that are widened by the transactions or before they insert.
permutation empty a_box b_box load changed a_in_b b_in_a a_commits b_commits
permutation large a_outside b_outside a_far_in_b b_far_in_a a_commits b_commits
permutation large a_outside b_outside widen a_far_in_b b_far_in_a a_commits b_commits
