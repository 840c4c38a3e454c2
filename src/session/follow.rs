//! Following a file that is still being written.

use std::path::Path;

use tomostep_base::Result;
use tomostep_io::input::{Arrival, Watch};

use super::{Data, Feed, Geometry, Samples};

/// Pushes the frames of a growing file into a live session.
///
/// It takes no lock, so the writer never fails on its account.
/// Frames that the file has room for but that are not yet written are never pushed.
pub struct Follower {
    watch: Watch,
    data: Data,
}

impl Follower {
    /// Starts to follow a file, as the options of `data` direct. This fails, and may be tried
    /// again, until the file can be opened and tells the frames' shape and the planned angles.
    pub fn open(path: &Path, data: &Data) -> Result<Self> {
        let (watch, found) = Watch::open(path, &data.options, &data.warnings)?;
        let mut data = data.clone();
        data.adopt(found);
        Ok(Self { watch, data })
    }

    /// The geometry for the session, with the planned angles.
    pub fn geometry(&self) -> Result<Geometry> {
        self.data.geometry()
    }

    /// The data for the session: the options and any constant flat or dark, but no views.
    pub fn data(&self) -> Data {
        self.data.clone()
    }

    /// Pushes what has been written since the last poll, and returns the number of new views.
    /// A file that cannot be read gives no views at first, and an error after ten seconds.
    pub fn poll(&mut self, feed: &Feed) -> Result<usize> {
        self.watch.poll(&mut |arrival, pixels| match arrival {
            Arrival::View { view, angle } => feed.push_view(view, angle, Samples::F32(pixels)),
            Arrival::Flat => feed.push_flat(Samples::F32(pixels)),
            Arrival::Dark => feed.push_dark(Samples::F32(pixels)),
        })
    }

    /// Whether the last poll found the scan finished. A writer that dies never finishes it, so
    /// callers need a timeout too.
    pub fn is_complete(&self) -> bool {
        self.watch.is_complete()
    }
}
