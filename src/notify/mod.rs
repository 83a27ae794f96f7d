//! Tells the user of new pictures and of trouble.
