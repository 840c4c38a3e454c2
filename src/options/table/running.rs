//! The share of the machine that a session may use.

use crate::options::Kind::{Bytes, Choice, Integer};

section! {
    700 THREADS "threads", Session, Integer(1, 1024), "auto",
        "Worker threads. One for each core by default.";
    701 MEMORY "memory", Session, Bytes, "auto",
        "The most memory to use. Most of what is free by default.";
    702 KERNEL "kernel", Session, Choice(&["avx512", "avx2", "neon", "plain"]), "auto",
        "The vector instructions to use. The widest that the processor has by default.";
}
