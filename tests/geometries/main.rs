//! The tests that every geometry joins: add it to [`cases::all`].

mod cases;
mod oracle;
mod projectors;
mod sessions;
#[path = "../support/mod.rs"]
mod support;
