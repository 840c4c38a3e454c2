//! Finding the faults of a scan, so that they get no weight.
//!
//! What concerns whole frames is decided once, from the sample: [`storage`], [`levels`], [`air`]
//! and [`views`]. Faulty [`pixels`] and [`spots`] are looked for in every row that is read.

pub(super) mod air;
pub(super) mod levels;
pub(super) mod light;
pub(super) mod object;
pub(super) mod pixels;
pub(super) mod spots;
pub(super) mod storage;
pub(super) mod views;

use tomostep_base::Result;
use tomostep_base::memory::filled;
use tomostep_geometry::Scanner;
use tomostep_options::Options;

use crate::transmission::Scan;
use pixels::PixelRule;

/// The decisions for a whole scan, so that every slab of it is screened alike.
#[derive(Clone, Debug, Default)]
pub(super) struct Screening {
    /// What is added to each view's line integrals: NaN if it gets no weight. May be empty.
    pub offsets: Vec<f32>,
    /// A pixel is unlit unless its flat is this many counts above its dark.
    pub least_flat: f32,
    /// `None` unless faulty pixels and spots are looked for.
    pub rule: Option<PixelRule>,
}

impl Screening {
    /// What the user and the file say of the views.
    pub fn given(scan: &Scan, views: usize, options: &Options) -> Result<Self> {
        let mut offsets = filled(views, 0.0)?;
        for (offset, exposure) in offsets.iter_mut().zip(scan.exposures.iter().flatten()) {
            *offset = exposure.ln() as f32;
        }
        views::leave_out_listed(&mut offsets, options)?;
        Ok(Self { offsets, ..Self::default() })
    }

    pub fn offset(&self, view: usize) -> f32 {
        self.offsets.get(view).copied().unwrap_or(0.0)
    }
}

/// Whether every view sees the same part of the object, as those of a helix do not.
pub(super) fn holds_object(scanner: &Scanner) -> bool {
    scanner.orbit.feed == 0.0 && scanner.orbit.poses.is_empty()
}

/// Makes the raw values of masked pixels NaN.
pub(super) fn apply_mask(values: &mut [f32], mask: &[bool]) {
    for (value, &is_masked) in values.iter_mut().zip(mask) {
        *value = if is_masked { f32::NAN } else { *value };
    }
}

/// Scales a raw flat so that line integrals grow by `offset`.
pub(super) fn scale_flat(flat: &mut [f32], dark: &[f32], offset: f32) {
    if offset != 0.0 {
        let factor = offset.exp();
        flat.iter_mut().zip(dark).for_each(|(flat, dark)| *flat = dark + (*flat - dark) * factor);
    }
}

/// The first few of some ascending numbers, with runs as `A:B`.
pub(super) fn spell_runs(numbers: &[usize]) -> String {
    const MOST_RUNS: usize = 8;
    let spell = |run: &[usize]| match run {
        [first, .., last] => format!("{first}:{}", last + 1),
        _ => run[0].to_string(),
    };
    let mut runs = numbers.chunk_by(|a, b| a + 1 == *b).map(spell);
    let first: Vec<_> = runs.by_ref().take(MOST_RUNS).collect();
    first.join(",") + if runs.next().is_some() { ",..." } else { "" }
}
