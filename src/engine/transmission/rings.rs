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
use tomostep_model::transmission::{Layout, Rays, Slab};
use tomostep_scan::Stripes;

/// Each array is like one slot of every slab.
pub(crate) struct Rings {
    offsets: Vec<f32>,
    /// Sums over the views.
    sums: Vec<[f32; 2]>,
    steps: Vec<f32>,
    bands: Vec<Band>,
}

struct Band {
    slices: Range<usize>,
    stripes: Stripes,
}

impl Rings {
    pub fn new(layout: &Layout) -> Result<Self> {
        let (pixels, slices) = (layout.length() / layout.views, layout.slices());
        let count = slices.div_ceil(Stripes::MOST_ROWS);
        let mut bands = reserved(count)?;
        for band in 0..count {
            let slices = band * slices / count..(band + 1) * slices / count;
            bands
                .push(Band { stripes: Stripes::new(slices.len(), layout.channels.len())?, slices });
        }
        Ok(Self {
            offsets: filled(pixels, 0.0)?,
            sums: filled(pixels, [0.0; 2])?,
            steps: filled(pixels, 0.0)?,
            bands,
        })
    }

    pub fn bytes(layout: &Layout) -> usize {
        4 * size_of::<f32>() * layout.length() / layout.views
            + layout.slices() * Stripes::bytes(layout.channels.len())
    }

    /// Starts the offsets anew, from the measurements alone. The rays must be fitted again.
    pub fn estimate(&mut self, layout: &Layout, rays: &mut Rays) {
        for slab in &layout.slabs {
            let pixels = pixels_of(layout, slab);
            let has_weight =
                |slot: &usize| rays.counts[layout.slot(slab, *slot)].iter().any(|&y| y > 0.0);
            let present = (0..layout.views).filter(has_weight);
            let (count, sums) = (present.clone().count(), &mut self.sums[pixels.clone()]);
            sums.fill([0.0; 2]);
            for (rank, slot) in present.enumerate() {
                let (slot, half) = (layout.slot(slab, slot), 2 * rank / count);
                for (sums, line) in sums.iter_mut().zip(&rays.measured[slot]) {
                    sums[half] += line;
                }
            }
            let views = [count.div_ceil(2), count / 2].map(|views| views.max(1) as f32);
            for (sums, offset) in sums.iter_mut().zip(&self.offsets[pixels]) {
                *sums = [0, 1].map(|half| sums[half] / views[half] + offset);
            }
        }
        self.give_sums(layout, |band| {
            let slab = slab_of(layout, band.slices.start.midpoint(band.slices.end));
            band.stripes.estimate(f64::from(slab.center) - layout.channels.start as f64);
        });
        self.follow_bands(layout, &mut rays.measured);
    }

    /// Takes the offsets out of a view that has just been measured.
    pub fn correct_view(&self, layout: &Layout, view: usize, measured: &mut [f32]) {
        for slab in &layout.slabs {
            let lines = &mut measured[layout.slot(slab, layout.slots[view])];
            subtract(lines, &self.offsets[pixels_of(layout, slab)]);
        }
    }

    /// Moves the offsets past their minimum for the present image.
    pub fn update(&mut self, isa: Isa, layout: &Layout, rays: &mut Rays) {
        const RUN: usize = 256;
        for slab in &layout.slabs {
            let runs = self.sums[pixels_of(layout, slab)].par_chunks_mut(RUN).enumerate();
            runs.for_each(|(run, sums)| {
                sums.fill([0.0; 2]);
                for slot in 0..layout.views {
                    let rays_of_run = layout.slot(slab, slot).start + run * RUN..;
                    let terms =
                        rays.residual[rays_of_run.clone()].iter().zip(&rays.weight[rays_of_run]);
                    for ([pull, stiffness], (residual, weight)) in sums.iter_mut().zip(terms) {
                        (*pull, *stiffness) = (*pull + residual, *stiffness + weight);
                    }
                }
            });
        }
        self.give_sums(layout, |band| band.stripes.update());
        self.follow_bands(layout, &mut rays.measured);
        for slab in &layout.slabs {
            let steps = &self.steps[pixels_of(layout, slab)];
            let mut rest = rays.as_mut();
            rest.split_off(slab.rays.start);
            vectorized!(isa, simd => {
                for start in (0..slab.rays.len()).step_by(steps.len()) {
                    rest.grow(simd, start, steps, 1.0);
                }
            });
        }
    }

    /// The offsets' own part of the cost.
    pub fn cost(&self) -> f64 {
        self.bands.iter().map(|band| band.stripes.cost()).sum()
    }

    /// The two parts of each pixel's offset, (slice, channel, part) in C order.
    pub fn parts(&self) -> impl Iterator<Item = f32> {
        let parts =
            self.bands.iter().flat_map(|band| band.stripes.gains.iter().zip(&band.stripes.faults));
        parts.flat_map(|(&gain, &fault)| [gain as f32, fault as f32])
    }

    /// The reverse of [`Self::parts`]. The rays must be fitted again.
    pub fn set_parts(&mut self, layout: &Layout, parts: &[f32], rays: &mut Rays) {
        let mut parts = parts.chunks_exact(2);
        for Band { stripes, .. } in &mut self.bands {
            for ((gain, fault), parts) in
                stripes.gains.iter_mut().zip(&mut stripes.faults).zip(&mut parts)
            {
                (*gain, *fault) = (f64::from(parts[0]), f64::from(parts[1]));
            }
            stripes.adopt_offsets();
        }
        self.follow_bands(layout, &mut rays.measured);
    }

    /// Has each band work on its pixels' sums.
    fn give_sums(&mut self, layout: &Layout, work: impl Fn(&mut Band) + Sync) {
        self.bands.par_iter_mut().for_each(|band| {
            let [first, second] = &mut band.stripes.input;
            for (index, pixel) in pixels_in(layout, band.slices.clone()).enumerate() {
                [first[index], second[index]] = self.sums[pixel].map(f64::from);
            }
            work(band);
        });
    }

    /// Steps to the bands' offsets.
    fn follow_bands(&mut self, layout: &Layout, measured: &mut [f32]) {
        for Band { slices, stripes } in &self.bands {
            let parts = stripes.gains.iter().zip(&stripes.faults);
            for (pixel, (gain, fault)) in pixels_in(layout, slices.clone()).zip(parts) {
                let offset = (gain + fault) as f32;
                self.steps[pixel] = offset - std::mem::replace(&mut self.offsets[pixel], offset);
            }
        }
        for slab in &layout.slabs {
            let steps = &self.steps[pixels_of(layout, slab)];
            measured[slab.rays.clone()]
                .par_chunks_mut(steps.len())
                .for_each(|lines| subtract(lines, steps));
        }
    }
}

fn slab_of(layout: &Layout, slice: usize) -> &Slab {
    &layout.slabs[layout.slabs.partition_point(|slab| slab.slices.end <= slice)]
}

fn pixels_of(layout: &Layout, slab: &Slab) -> Range<usize> {
    slab.rays.start / layout.views..slab.rays.end / layout.views
}

/// Where the pixels of some slices are, in order of slice and channel.
fn pixels_in(layout: &Layout, slices: Range<usize>) -> impl Iterator<Item = usize> {
    slices.flat_map(|slice| {
        let slab = slab_of(layout, slice);
        let first = pixels_of(layout, slab).start + slice - slab.slices.start;
        layout.channels.clone().map(move |channel| first + channel * slab.lanes)
    })
}

fn subtract(lines: &mut [f32], offsets: &[f32]) {
    lines.iter_mut().zip(offsets).for_each(|(line, offset)| *line -= offset);
}
