//! What is written of a volume.

section! {}
