//! The UB-tree, free of any database.
