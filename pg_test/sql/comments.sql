-- Every object of the extension has a comment. Array types come with their element type.
SELECT pg_describe_object(classid, objid, 0) AS uncommented
FROM pg_depend
WHERE deptype = 'e' AND refobjid = (SELECT oid FROM pg_extension WHERE extname = 'ubtree')
  AND NOT EXISTS (SELECT FROM pg_description WHERE (classoid, objoid) = (classid, objid))
  AND NOT EXISTS (SELECT FROM pg_type WHERE (tableoid, typarray) = (classid, objid))
ORDER BY 1;
