//! The bytes in which pictures are kept, and the version that every stored format carries.

pub mod measured;
mod record;

use anyhow::{Result, ensure};
use serde::Deserialize;
use serde::de::DeserializeOwned;

pub use self::record::{Origin, PictureRecord, Rendering, rounded};

/// The version of every format in the archive.
pub const FORMAT: u32 = 1;

pub fn parse_json<T: DeserializeOwned>(text: &[u8]) -> Result<T> {
    #[derive(Deserialize)]
    struct Versioned {
        format: u32,
    }
    check_format(serde_json::from_slice::<Versioned>(text)?.format)?;
    Ok(serde_json::from_slice(text)?)
}

/// A file from a later version, which is never to be replaced or deleted.
#[derive(Debug, thiserror::Error)]
#[error("it has format {0} and this sstvd knows only format {FORMAT}; upgrade sstvd")]
pub struct NewerFormat(u32);

fn check_format(format: u32) -> Result<()> {
    ensure!(format <= FORMAT, NewerFormat(format));
    Ok(())
}
