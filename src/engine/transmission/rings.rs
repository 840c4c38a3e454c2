//! An offset for each detector pixel, estimated along with the image.
//!
//! ```text
//! cost(x, o) = data(Ax + o) + prior(x) + o' Q o / 2
//! ```
//!
//! A ring about the axis fits the data as well as a stripe does, so the two priors decide between
//! them. [`Stripes`] measures `Q` for each band of rows: a detector that shows no stripes gets no
//! offsets. They are kept subtracted from the measured line integrals, so no solver knows of them.

use std::ops::Range;

use rayon::prelude::*;
use tomostep_base::Result;
use tomostep_base::memory::{filled, reserved};
use tomostep_base::simd::*;
use tomostep_scan::Stripes;
use tomostep_transmission::{Band, Layout, Rays};

/// Each array is like one strip of every band of the layout.
pub(crate) struct Rings {
    offsets: Vec<f32>,
    /// Sums over the views.
    sums: Vec<[f32; 2]>,
    steps: Vec<f32>,
    row_bands: Vec<RowBand>,
}

struct RowBand {
    rows: Range<usize>,
    stripes: Stripes,
}

impl Rings {
    pub fn new(layout: &Layout) -> Result<Self> {
        let (pixels, rows) = (pixel_count(layout), layout.rows());
        let count = rows.div_ceil(Stripes::MOST_ROWS);
        let mut row_bands = reserved(count)?;
        for row_band in 0..count {
            let rows = row_band * rows / count..(row_band + 1) * rows / count;
            row_bands
                .push(RowBand { stripes: Stripes::new(rows.len(), layout.channels.len())?, rows });
        }
        Ok(Self {
            offsets: filled(pixels, 0.0)?,
            sums: filled(pixels, [0.0; 2])?,
            steps: filled(pixels, 0.0)?,
            row_bands,
        })
    }

    pub fn bytes(layout: &Layout) -> usize {
        4 * size_of::<f32>() * pixel_count(layout)
            + layout.rows() * Stripes::bytes(layout.channels.len())
    }

    /// Starts the offsets anew, from the measurements alone. The rays must be fitted again.
    pub fn estimate(&mut self, layout: &Layout, rays: &mut Rays) {
        for band in &layout.bands {
            let pixels = pixels_of(layout, band);
            let has_weight =
                |slot: &usize| rays.counts[layout.strip(band, *slot)].iter().any(|&y| y > 0.0);
            let present = (0..layout.views()).filter(has_weight);
            let (count, sums) = (present.clone().count(), &mut self.sums[pixels.clone()]);
            sums.fill([0.0; 2]);
            for (rank, slot) in present.enumerate() {
                let (slot, half) = (layout.strip(band, slot), 2 * rank / count);
                for (sums, line) in sums.iter_mut().zip(&rays.measured[slot]) {
                    sums[half] += line;
                }
            }
            let views = [count.div_ceil(2), count / 2].map(|views| views.max(1) as f32);
            for (sums, offset) in sums.iter_mut().zip(&self.offsets[pixels]) {
                *sums = [0, 1].map(|half| sums[half] / views[half] + offset);
            }
        }
        self.give_sums(layout, |row_band| {
            let band = layout.band_of(row_band.rows.start.midpoint(row_band.rows.end));
            row_band.stripes.estimate(f64::from(band.center) - layout.channels.start as f64);
        });
        self.adopt_offsets(layout, &mut rays.measured);
    }

    /// Takes the offsets out of a view that has just been measured.
    pub fn correct_view(&self, layout: &Layout, view: usize, measured: &mut [f32]) {
        for band in &layout.bands {
            let lines = &mut measured[layout.strip(band, layout.slots[view])];
            subtract(lines, &self.offsets[pixels_of(layout, band)]);
        }
    }

    /// Moves the offsets past their minimum for the present image.
    pub fn update(&mut self, isa: Isa, layout: &Layout, rays: &mut Rays) {
        const RUN: usize = 256;
        for band in &layout.bands {
            let runs = self.sums[pixels_of(layout, band)].par_chunks_mut(RUN).enumerate();
            runs.for_each(|(run, sums)| {
                sums.fill([0.0; 2]);
                for slot in 0..layout.views() {
                    let rays_of_run = layout.strip(band, slot).start + run * RUN..;
                    let terms =
                        rays.residual[rays_of_run.clone()].iter().zip(&rays.weight[rays_of_run]);
                    for ([negative_gradient, curvature], (residual, weight)) in
                        sums.iter_mut().zip(terms)
                    {
                        (*negative_gradient, *curvature) =
                            (*negative_gradient + residual, *curvature + weight);
                    }
                }
            });
        }
        self.give_sums(layout, |row_band| row_band.stripes.update());
        self.adopt_offsets(layout, &mut rays.measured);
        for band in &layout.bands {
            let steps = &self.steps[pixels_of(layout, band)];
            let mut rays = rays.as_mut();
            vectorized!(isa, simd => {
                for slot in 0..layout.views() {
                    rays.grow(simd, layout.strip(band, slot).start, steps, 1.0);
                }
            });
        }
    }

    /// The offsets' own part of the cost.
    pub fn cost(&self) -> f64 {
        self.row_bands.iter().map(|row_band| row_band.stripes.cost()).sum()
    }

    /// The two parts of each pixel's offset, (row, channel, part) in C order.
    pub fn parts(&self) -> impl Iterator<Item = f32> {
        let parts = self
            .row_bands
            .iter()
            .flat_map(|row_band| row_band.stripes.gains.iter().zip(&row_band.stripes.faults));
        parts.flat_map(|(&gain, &fault)| [gain as f32, fault as f32])
    }

    /// The reverse of [`Self::parts`]. The rays must be fitted again.
    pub fn set_parts(&mut self, layout: &Layout, parts: &[f32], rays: &mut Rays) {
        let mut parts = parts.chunks_exact(2);
        for RowBand { stripes, .. } in &mut self.row_bands {
            for ((gain, fault), parts) in
                stripes.gains.iter_mut().zip(&mut stripes.faults).zip(&mut parts)
            {
                (*gain, *fault) = (f64::from(parts[0]), f64::from(parts[1]));
            }
            stripes.adopt_offsets();
        }
        self.adopt_offsets(layout, &mut rays.measured);
    }

    /// Has each band of rows work on its pixels' sums.
    fn give_sums(&mut self, layout: &Layout, work: impl Fn(&mut RowBand) + Sync) {
        self.row_bands.par_iter_mut().for_each(|row_band| {
            let [first, second] = &mut row_band.stripes.input;
            for (index, pixel) in pixels_in(layout, row_band.rows.clone()).enumerate() {
                [first[index], second[index]] = self.sums[pixel].map(f64::from);
            }
            work(row_band);
        });
    }

    /// Steps to the offsets that the bands of rows have now.
    fn adopt_offsets(&mut self, layout: &Layout, measured: &mut [f32]) {
        for RowBand { rows, stripes } in &self.row_bands {
            let parts = stripes.gains.iter().zip(&stripes.faults);
            for (pixel, (gain, fault)) in pixels_in(layout, rows.clone()).zip(parts) {
                let offset = (gain + fault) as f32;
                self.steps[pixel] = offset - std::mem::replace(&mut self.offsets[pixel], offset);
            }
        }
        for band in &layout.bands {
            let steps = &self.steps[pixels_of(layout, band)];
            layout
                .par_strips(band, 0..layout.views(), measured)
                .for_each(|lines| subtract(lines, steps));
        }
    }
}

fn pixel_count(layout: &Layout) -> usize {
    layout.bands.last().map_or(0, |band| pixels_of(layout, band).end)
}

/// Only the last band has lanes to spare.
fn pixels_of(layout: &Layout, band: &Band) -> Range<usize> {
    band.rows.start * layout.stride..(band.rows.start + band.lanes) * layout.stride
}

/// Where the pixels of some rows are, in order of row and channel.
fn pixels_in(layout: &Layout, rows: Range<usize>) -> impl Iterator<Item = usize> {
    rows.flat_map(|row| {
        let band = layout.band_of(row);
        let first = pixels_of(layout, band).start + row - band.rows.start;
        layout.channels.clone().map(move |channel| first + channel * band.lanes)
    })
}

fn subtract(lines: &mut [f32], offsets: &[f32]) {
    lines.iter_mut().zip(offsets).for_each(|(line, offset)| *line -= offset);
}
