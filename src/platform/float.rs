//! The processor's floating-point state.
//!
//! The library rounds to nearest, keeps subnormal numbers, and makes infinities and NaN on purpose.
//! A host may have set its threads to round otherwise, or to trap.

#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
use std::arch::asm;

/// Runs `work` in the default state. Then the thread gets its own back, flags included.
pub fn in_default_state<T>(work: impl FnOnce() -> T) -> T {
    /// Restores the state even in a panic.
    struct Restorer(Saved);
    impl Drop for Restorer {
        fn drop(&mut self) {
            restore(&self.0);
        }
    }
    /// The compiler knows nothing of the state, and must not move arithmetic across a change.
    #[inline(never)]
    fn apart<T>(work: impl FnOnce() -> T) -> T {
        std::hint::black_box(work)()
    }
    let _restorer = Restorer(enter());
    apart(work)
}

/// MXCSR, and the x87 environment, which C's `long double` and some of its `libm` obey.
#[cfg(target_arch = "x86_64")]
type Saved = (u32, [u32; 7]);

#[cfg(target_arch = "x86_64")]
fn enter() -> Saved {
    const DEFAULT_MXCSR: u32 = 0x1f80;
    const DEFAULT_X87: u16 = 0x037f;
    let mut saved = Saved::default();
    // SAFETY: the stores fit their places, and the new state is the one that Rust assumes.
    unsafe {
        asm!(
            "stmxcsr [{}]", "fnstenv [{}]", "ldmxcsr [{}]", "fldcw [{}]",
            in(reg) &raw mut saved.0, in(reg) &raw mut saved.1,
            in(reg) &DEFAULT_MXCSR, in(reg) &DEFAULT_X87,
            options(nostack),
        );
    }
    saved
}

#[cfg(target_arch = "x86_64")]
fn restore(saved: &Saved) {
    // SAFETY: this is the state that the thread came with.
    unsafe {
        asm!("ldmxcsr [{}]", "fldenv [{}]", in(reg) &saved.0, in(reg) &saved.1, options(nostack));
    }
}

/// FPCR and FPSR.
#[cfg(target_arch = "aarch64")]
type Saved = (u64, u64);

#[cfg(target_arch = "aarch64")]
fn enter() -> Saved {
    let (control, status);
    // SAFETY: the new state is the one that Rust assumes.
    unsafe {
        asm!(
            "mrs {}, fpcr", "mrs {}, fpsr", "msr fpcr, xzr",
            out(reg) control, out(reg) status,
            options(nostack),
        );
    }
    (control, status)
}

#[cfg(target_arch = "aarch64")]
fn restore(&(control, status): &Saved) {
    // SAFETY: this is the state that the thread came with.
    unsafe {
        asm!("msr fpcr, {}", "msr fpsr, {}", in(reg) control, in(reg) status, options(nostack));
    }
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
type Saved = ();

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
fn enter() -> Saved {}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
fn restore(_: &Saved) {}
