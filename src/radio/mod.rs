//! Receivers, behind one trait.
