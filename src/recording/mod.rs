//! Audio and IQ files as sources of samples.
