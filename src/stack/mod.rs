//! Merges repeated receptions of a slide.
