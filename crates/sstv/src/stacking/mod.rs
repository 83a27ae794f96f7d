//! The arithmetic of stacking: sorting receptions into slides, and merging the copies of each.

pub mod align;
pub mod cells;
pub(crate) mod chosen;
pub mod compare;
pub(crate) mod details;
mod dot;
pub mod judge;
pub mod merge;
pub(crate) mod places;
mod repetition;
pub(crate) mod rhythm;
pub mod sketch;
mod slides;
pub mod sort;
mod tally;
mod timetable;
pub mod timing;
