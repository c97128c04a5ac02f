//! What the catalog says of a table and of its indexes.

use std::collections::BTreeSet;

use pgrx::pg_sys::{self, Oid};

use super::design::Design;
use super::usage::UsedTable;
use crate::server::attempt::without_trace;
use crate::server::report::notice;
use crate::server::table_expression::TableExpression;
use crate::server::{privileges, spi};

pub struct ExistingIndex {
    pub oid: Oid,
    /// Quoted, with its schema.
    pub name: String,
    pub is_ubtree: bool,
    pub is_b_tree: bool,
    /// Whether a constraint, a foreign key's checks or replication depend on it.
    pub is_required: bool,
    pub bytes: f64,
    /// For a ubtree index of plain columns and all rows, which a wider one could replace.
    pub design: Option<Design>,
}

pub struct Table {
    pub used: UsedTable,
    /// Quoted, with its schema.
    pub name: String,
    pub is_partitioned: bool,
    /// Of all its partitions, and how many of them have rows.
    pub bytes: f64,
    pub partitions: f64,
    pub is_vacuumed: bool,
    pub indexes: Vec<ExistingIndex>,
    /// The names of the columns that cannot be updated in a HOT update.
    pub indexed_names: BTreeSet<String>,
}

/// A subquery for a relation and its partitions, as `relid`.
fn with_partitions(relation: &str) -> String {
    format!("(SELECT relid::oid FROM pg_partition_tree({relation}) UNION SELECT {relation}) part")
}

pub fn report_skipped(name: &str, reason: &str) {
    notice(&format!("no advice for table {name}"), reason);
}

impl Table {
    /// Gives nothing if the table is empty, has gone, or has rows that the user may not see.
    pub fn describe(used: UsedTable) -> Option<Self> {
        let mut table = Self {
            used,
            name: String::new(),
            is_partitioned: false,
            bytes: 0.0,
            partitions: 1.0,
            is_vacuumed: false,
            indexes: Vec::new(),
            indexed_names: BTreeSet::new(),
        };
        let has_row_security = without_trace(|| {
            spi::set_local(c"search_path", c"pg_catalog, pg_temp");
            table.read_size();
            table.read_indexes();
            table.read_indexed_names();
            privileges::has_row_security(table.used.oid)
        });
        match has_row_security {
            Ok(false) => return Some(table).filter(|table| table.bytes > 0.0),
            // Even an index's size tells something of the rows.
            Ok(true) => report_skipped(
                &table.name,
                "Row-level security hides some of its rows. Ask as a role that its policies do not apply to.",
            ),
            Err(failure) => report_skipped(
                &table.name,
                &format!("It cannot be read: {}.", failure.message),
            ),
        }
        None
    }

    fn oid_as_sql(&self) -> String {
        format!("{}::oid", self.used.oid.to_u32())
    }

    pub fn pages(&self) -> f64 {
        self.bytes / f64::from(pg_sys::BLCKSZ)
    }

    fn read_size(&mut self) {
        let (oid, parts) = (self.oid_as_sql(), with_partitions(&self.oid_as_sql()));
        let query = format!(
            "SELECT format('%I.%I', nspname, t.relname), t.relkind = 'p', coalesce(sum(size), 0)::float8,
                 greatest(count(*) FILTER (WHERE size > 0), 1)::float8, bool_or(p.relallvisible > 0)
             FROM pg_class t JOIN pg_namespace n ON n.oid = t.relnamespace,
                 {parts} JOIN pg_class p ON p.oid = part.relid, pg_relation_size(part.relid) size
             WHERE t.oid = {oid} GROUP BY 1, 2"
        );
        spi::each_row(&query, |row| {
            (self.name, self.is_partitioned) = (row.text(0), row.boolean(1));
            (self.bytes, self.partitions, self.is_vacuumed) =
                (row.float(2), row.float(3), row.boolean(4));
        });
    }

    fn read_indexes(&mut self) {
        let (oid, parts) = (self.oid_as_sql(), with_partitions("indexrelid"));
        let tables = with_partitions(&oid);
        let query = format!(
            "SELECT indexrelid, indexrelid::regclass, amname,
                 indisunique OR indisexclusion OR indisreplident OR EXISTS (
                     SELECT FROM pg_constraint
                     WHERE conrelid = indrelid AND contype = 'f' AND indkey[0] = ANY (conkey)),
                 (SELECT coalesce(sum(pg_relation_size(relid)), 0)::float8 FROM {parts}),
                 indexprs IS NULL AND indpred IS NULL AND indrelid = {oid},
                 coalesce((SELECT option_value::float8 FROM pg_options_to_table(reloptions)
                           WHERE option_name = 'prefix_columns'), 0)
             FROM pg_index JOIN pg_class c ON c.oid = indexrelid JOIN pg_am a ON a.oid = relam
             WHERE indrelid IN (SELECT relid FROM {tables}) AND indisvalid AND NOT relispartition
             ORDER BY 1"
        );
        spi::each_row(&query, |row| {
            let (is_ubtree, is_required) = (row.text(2) == "ubtree", row.boolean(3));
            let design = Design {
                prefix: row.float(6) as usize,
                ..Design::default()
            };
            self.indexes.push(ExistingIndex {
                oid: row.oid(0),
                name: row.text(1),
                is_ubtree,
                is_b_tree: row.text(2) == "btree",
                is_required,
                bytes: row.float(4),
                design: (is_ubtree && !is_required && row.boolean(5)).then_some(design),
            });
        });
        for index in &mut self.indexes {
            index.design = (index.design.take())
                .and_then(|each| with_columns(each, index.oid, &mut self.used));
        }
    }

    /// From 16, a BRIN index does not keep an update from being HOT.
    fn read_indexed_names(&mut self) {
        let query = format!(
            "SELECT DISTINCT attname
             FROM pg_index JOIN pg_class c ON c.oid = indexrelid JOIN pg_am a ON a.oid = relam
                 JOIN pg_attribute ON attrelid = indrelid
             WHERE indrelid = {}
                 AND (amname <> 'brin' OR current_setting('server_version_num')::int < 160000)
                 AND (attnum = ANY (indkey) OR attnum IN (
                     SELECT refobjsubid FROM pg_depend
                     WHERE classid = 'pg_class'::regclass AND objid = indexrelid
                         AND refclassid = classid AND refobjid = indrelid))",
            self.oid_as_sql()
        );
        spi::each_row(&query, |row| _ = self.indexed_names.insert(row.text(0)));
    }
}

/// Fills in an existing index's columns. Gives nothing if a key is not in its type's usual order.
fn with_columns(mut design: Design, index: Oid, table: &mut UsedTable) -> Option<Design> {
    let query = format!(
        "SELECT attname, place < indnkeyatts, place >= indnkeyatts OR (indcollation[place] = attcollation
             AND (SELECT opcdefault FROM pg_opclass WHERE oid = indclass[place]))
         FROM pg_index, generate_series(0, indnatts - 1) place, pg_attribute
         WHERE indexrelid = {}::oid AND attrelid = indrelid AND attnum = indkey[place] ORDER BY place",
        index.to_u32()
    );
    let mut columns = Vec::new();
    spi::each_row(&query, |row| {
        columns.push((row.text(0), row.boolean(1), row.boolean(2)))
    });
    for (name, is_key, is_usual) in columns {
        let column =
            table.add_column(TableExpression::of_column(table.oid, &name).filter(|_| is_usual)?)?;
        match is_key {
            _ if design.holds(column) => {}
            true => design
                .keys
                .push(table.columns[column].class.map(|_| column)?),
            false => _ = design.included.insert(column),
        }
    }
    design.prefix = design.prefix.min(design.keys.len());
    Some(design)
}
