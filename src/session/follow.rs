//! Following a file that is still being written.
