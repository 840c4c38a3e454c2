//! Gives the shared library its versioned name.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if std::env::var("CARGO_CFG_TARGET_OS").is_ok_and(|system| system == "linux") {
        println!("cargo::rustc-link-arg-cdylib=-Wl,-soname,libtomostep.so.0");
        // HDF5 and the Rust runtime leave destructors with the threads that called them. If
        // `dlclose` unmapped the code, those threads would crash when they end.
        println!("cargo::rustc-link-arg-cdylib=-Wl,-z,nodelete");
    }
}
