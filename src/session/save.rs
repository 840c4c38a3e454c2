//! Writing a session's image to a file.
