//! Gets orbital elements from files and the web, and keeps the last good ones.

mod age;
mod cache;
mod fetch;
pub(crate) mod formats;
mod policy;
mod store;
#[cfg(test)]
mod tests;

pub(crate) use age::{Staleness, age_warning, is_fresh};
pub(crate) use fetch::{Fetch, FetchError, Https};
pub(crate) use store::{Orbits, Store};

/// Of a file or a download. CelesTrak's list of all active satellites fits.
const SIZE_LIMIT_MB: u64 = 16;
