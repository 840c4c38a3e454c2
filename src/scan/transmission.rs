//! The stacks of frames that make up a transmission scan.

use std::sync::Arc;

use tomostep_base::{Result, ensure, error};

use crate::frames::{Closed, Frames, MOST_CACHED_BYTES, Role};

/// A transmission scan: where its frames are, and what its source says about the scanner.
#[derive(Clone, Default)]
pub struct Scan {
    pub counts: Option<Arc<dyn Frames>>,
    pub flats: Option<Field>,
    pub darks: Option<Field>,
    pub background: Option<Field>,
    /// In place of counts.
    pub line_integrals: Option<Arc<dyn Frames>>,
    pub weights: Option<Arc<dyn Frames>>,
    /// One frame, which is not 0 at the pixels that are to get no weight.
    pub bad_pixels: Option<Arc<dyn Frames>>,
    /// The count at which the detector is recorded to saturate.
    pub saturation: Option<f32>,
    /// For each view, the light that it was exposed to over that of a flat.
    pub exposures: Option<Vec<f64>>,
    /// Whether the source leaves open which way the stage turns, so that the data must tell.
    pub direction_is_unknown: bool,
}

/// Flats, darks or a background.
#[derive(Clone)]
pub enum Field {
    Constant(f32),
    Frames {
        frames: Arc<dyn Frames>,
        /// For each frame, how many views were taken before it, if that is known.
        taken_after: Option<Vec<usize>>,
    },
}

impl Field {
    pub(super) fn frames(&self) -> Option<&Arc<dyn Frames>> {
        match self {
            Self::Constant(_) => None,
            Self::Frames { frames, .. } => Some(frames),
        }
    }
}

impl Scan {
    /// The most that reading keeps between reads.
    pub fn cached_bytes(&self) -> usize {
        let fields = [&self.flats, &self.darks, &self.background].into_iter().flatten();
        let stacks = [&self.counts, &self.line_integrals, &self.weights].into_iter().flatten();
        let bytes = stacks.chain(fields.filter_map(Field::frames)).map(|it| it.cached_bytes());
        bytes.fold(0, usize::saturating_add).min(MOST_CACHED_BYTES)
    }

    /// The same shapes, with no hold on a file or on lent memory. Nothing can be read from it.
    pub fn closed(&self) -> Self {
        let close =
            |frames: &Arc<dyn Frames>| -> Arc<dyn Frames> { Arc::new(Closed(frames.shape())) };
        let closed = self.map(|frames, _| Ok(close(frames))).unwrap_or_default();
        Self { bad_pixels: self.bad_pixels.as_ref().map(close), ..closed }
    }

    pub(super) fn measurements(&self) -> Result<&Arc<dyn Frames>> {
        let frames = self.counts.as_ref().or(self.line_integrals.as_ref());
        frames.ok_or_else(|| error!(Data, "the data hold neither counts nor line integrals"))
    }

    /// Refuses stacks that do not belong to the same detector.
    pub(super) fn check_shapes(&self) -> Result<()> {
        let shape @ [views, rows, channels] = self.measurements()?.shape();
        let fields =
            [("flats", &self.flats), ("darks", &self.darks), ("background", &self.background)];
        for (name, field) in fields {
            let Some(frames) = field.as_ref().and_then(Field::frames) else { continue };
            let [count, height, width] = frames.shape();
            ensure!(
                count > 0 && [height, width] == [rows, channels],
                Data,
                "the {name} are {count} frames of {height} x {width}, but a view is {rows} x {channels}"
            );
        }
        if let Some([count, height, width]) = self.bad_pixels.as_ref().map(|map| map.shape()) {
            ensure!(
                [count, height, width] == [1, rows, channels],
                Data,
                "the map of bad pixels is {count} x {height} x {width}, but must be one frame of {rows} x {channels}"
            );
        }
        if let Some(other @ [a, b, c]) = self.weights.as_ref().map(|weights| weights.shape()) {
            ensure!(
                other == shape,
                Data,
                "the weights are {a} x {b} x {c}, but the scan is {views} x {rows} x {channels}"
            );
        }
        Ok(())
    }

    /// The same scan with each stack replaced.
    pub(super) fn map(
        &self,
        change: impl Fn(&Arc<dyn Frames>, Role) -> Result<Arc<dyn Frames>>,
    ) -> Result<Self> {
        let stack = |frames: &Option<_>, role| frames.as_ref().map(|f| change(f, role)).transpose();
        let field = |field: &Option<Field>, role| -> Result<_> {
            let mut field = field.clone();
            if let Some(Field::Frames { frames, .. }) = &mut field {
                *frames = change(frames, role)?;
            }
            Ok(field)
        };
        Ok(Self {
            counts: stack(&self.counts, Role::Counts)?,
            flats: field(&self.flats, Role::Flats)?,
            darks: field(&self.darks, Role::Darks)?,
            background: field(&self.background, Role::Background)?,
            line_integrals: stack(&self.line_integrals, Role::LineIntegrals)?,
            weights: stack(&self.weights, Role::Weights)?,
            bad_pixels: stack(&self.bad_pixels, Role::BadPixels)?,
            ..self.clone()
        })
    }
}
