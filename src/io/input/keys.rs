//! Image keys, which mark the views, flats and darks in one stack of all frames.

use std::fmt;

use tomostep_base::{Result, error};

use super::list::List;

/// The frames of each kind.
#[derive(Clone, Default)]
pub(super) struct ImageKeys {
    pub views: Vec<usize>,
    pub flats: Vec<usize>,
    pub darks: Vec<usize>,
    /// All frames, those to skip included.
    pub frames: usize,
    pub origin: String,
    /// A live writer could append to them.
    pub may_grow: bool,
}

impl ImageKeys {
    pub fn new(list: &List) -> Result<Self> {
        let origin = list.origin.clone();
        let mut keys =
            Self { frames: list.values.len(), origin, may_grow: list.may_grow, ..Self::default() };
        for (frame, &key) in list.values.iter().enumerate() {
            match key {
                0.0 => keys.views.push(frame),
                1.0 => keys.flats.push(frame),
                2.0 => keys.darks.push(frame),
                // Alignment, invalid and background frames.
                -1.0 | 3.0 | 4.0 => {}
                _ => {
                    return Err(error!(
                        Data,
                        "frame {frame} has the unknown image key {key} in {}", keys.origin
                    ));
                }
            }
        }
        Ok(keys)
    }

    /// The keys of a stack that has nothing but views.
    pub fn all_views(frames: usize) -> Self {
        Self { views: (0..frames).collect(), frames, ..Self::default() }
    }

    /// For each of some frames, how many views come before it.
    pub fn views_before(&self, frames: &[usize]) -> Vec<usize> {
        frames.iter().map(|frame| self.views.partition_point(|view| view < frame)).collect()
    }

    /// Forgets the frames from `count` on.
    pub fn truncate(&mut self, count: usize) {
        self.frames = self.frames.min(count);
        for frames in [&mut self.views, &mut self.flats, &mut self.darks] {
            frames.retain(|&frame| frame < count);
        }
    }
}

impl fmt::Display for ImageKeys {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [views, flats, darks] = [&self.views, &self.flats, &self.darks].map(Vec::len);
        let skipped = self.frames - views - flats - darks;
        write!(
            out,
            "{views} views, {flats} flats, {darks} darks and {skipped} to skip, from {}",
            self.origin
        )
    }
}
