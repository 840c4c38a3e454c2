//! Reads that are shared out if the caller is in a pool of threads.
//!
//! Elsewhere rayon would start its global pool, and only a session may start threads.

use rayon::prelude::*;
use tomostep_base::Result;

pub(super) fn share_out<T: Send>(
    tasks: Vec<T>,
    run: impl Fn(T) -> Result<()> + Send + Sync,
) -> Result<()> {
    if rayon::current_thread_index().is_some() {
        tasks.into_par_iter().try_for_each(run)
    } else {
        tasks.into_iter().try_for_each(run)
    }
}
