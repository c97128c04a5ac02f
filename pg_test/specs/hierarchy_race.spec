# Transactions that add members at once never share a place, and agree on a common member.

setup { SELECT ubtree_create_hierarchy('places', ARRAY[1, 4]); }
teardown { DROP TABLE places; }

session first
setup { BEGIN; }
step first_adds { SELECT ubtree_surrogate('places', 'Asia', 'Japan'); }
step first_commits { COMMIT; }
step first_aborts { ROLLBACK; }

session second
step second_fixes_snapshot { BEGIN ISOLATION LEVEL REPEATABLE READ; }
step second_adds_same { SELECT ubtree_surrogate('places', 'Asia', 'Japan'); }
step second_adds_other { SELECT ubtree_surrogate('places', 'Europe', 'Spain'); }
step second_aborts { ROLLBACK; }

permutation first_adds second_adds_same first_commits
permutation first_adds second_adds_other first_commits
permutation first_adds second_adds_other first_aborts
permutation first_adds second_fixes_snapshot second_adds_other first_commits second_aborts
