//! Gets orbital elements from files and the web, and keeps the last good ones.
