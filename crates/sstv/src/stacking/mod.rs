//! The arithmetic of stacking: telling whether two receptions show one slide, and merging them.

pub mod align;
pub mod cells;
pub mod compare;
pub mod details;
mod dot;
pub mod merge;
pub mod places;
mod repetition;
pub mod rhythm;
pub mod sketch;
mod tally;
pub mod timing;
