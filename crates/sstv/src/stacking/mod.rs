//! The arithmetic of stacking: telling whether two receptions show one slide, and merging them.

pub mod align;
pub mod cells;
pub mod compare;
pub mod merge;
pub mod sketch;
pub mod timing;
