//! The station's and the satellites' TOML files.
