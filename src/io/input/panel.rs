//! Where a MetaImage says that its pixels lie.

/// Where an image's pixels lie in RTK's coordinates (u, v) of the detector.
#[derive(Clone, Copy)]
pub(crate) struct Panel {
    pub middle: [f64; 2],
    /// To the next channel and to the next row.
    pub steps: [[f64; 2]; 2],
}
