//! What can go wrong inside the core. The host turns these into its own errors.

use crate::store::Block;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("block {block} is damaged: {reason}")]
    Corrupt { block: Block, reason: &'static str },
    #[error("format version {0} is unknown")]
    UnknownVersion(u32),
    #[error("an entry of {size} bytes exceeds the limit of {limit}")]
    EntryTooLarge { size: usize, limit: usize },
}

pub type Result<T> = std::result::Result<T, Error>;

#[cold]
pub(crate) fn corrupt(block: Block, reason: &'static str) -> Error {
    Error::Corrupt { block, reason }
}

/// Blames `block` unless `sound` holds.
#[inline]
pub(crate) fn ensure(sound: bool, block: Block, reason: &'static str) -> Result<()> {
    if sound {
        Ok(())
    } else {
        Err(corrupt(block, reason))
    }
}
