//! Taking views in while a scan runs.

mod feed;

pub use crate::scan::live::Samples;
pub use feed::Feed;
