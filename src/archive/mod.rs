//! Everything on disk: pictures, pass records and their limits.
