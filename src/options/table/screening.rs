//! Finding faulty rays, and what the user knows of them.

section! {}
