//! The rays of one view that see a block, with each channel's rows side by side.

use std::ops::Range;

use tomostep_base::simd::*;

use super::super::layout::{Frame, place};
use super::TooLarge;

/// Vectors before and after the window. A tap's idle lanes stray into them, or into the next channel.
const PADDING: usize = 2;

/// What a back projection finds above and below the sinogram's rows.
#[derive(Clone, Copy, PartialEq)]
pub(in super::super) enum Beyond {
    Nothing,
    /// The nearest row again, as if the object went on unchanged.
    EdgeRows,
}

pub(in super::super) struct Window<'a> {
    frame: Frame,
    /// As the kernels count them; both may pass the sinogram's ends.
    channels: Range<isize>,
    bands: Range<isize>,
    /// `[channel][band]`, with padding.
    rays: &'a mut [Lanes],
    /// Room for a strip of the sinogram.
    strip: &'a mut [Lanes],
}

impl<'a> Window<'a> {
    pub fn vectors(channels: usize, rows: usize) -> usize {
        channels * (rows / LANES + 2) + 2 * PADDING + channels.max(rows + 2 * LANES)
    }

    #[inline(always)]
    pub fn new(
        frame: Frame,
        channels: Range<isize>,
        rows: Range<isize>,
        room: &'a mut [Lanes],
    ) -> Result<Self, TooLarge> {
        let band = |row: isize| row.div_euclid(LANES as isize);
        let bands = band(rows.start)..band(rows.end - 1) + 1;
        let length = channels.len() * bands.len() + 2 * PADDING;
        let (rays, rest) = room.split_at_mut_checked(length).ok_or(TooLarge)?;
        let across = if frame.is_transposed { bands.len() * LANES } else { channels.len() };
        Ok(Self { frame, channels, bands, rays, strip: rest.get_mut(..across).ok_or(TooLarge)? })
    }

    /// From a ray to the one in the next channel.
    #[inline(always)]
    pub fn pitch(&self) -> usize {
        self.bands.len() * LANES
    }

    /// The channel is counted from the window's first.
    #[inline(always)]
    fn index(&self, channel: usize, row: isize) -> usize {
        let above_first = row - self.bands.start * LANES as isize;
        (PADDING * LANES + channel * self.pitch()).wrapping_add_signed(above_first)
    }

    #[inline(always)]
    pub fn onward(&self, channel: usize, row: isize) -> &[f32] {
        &self.rays.as_flattened()[self.index(channel, row)..]
    }

    #[inline(always)]
    pub fn onward_mut(&mut self, channel: usize, row: isize) -> &mut [f32] {
        let index = self.index(channel, row);
        &mut self.rays.as_flattened_mut()[index..]
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        self.rays.fill([0.0; LANES]);
    }

    #[inline(always)]
    fn rows(&self) -> Range<isize> {
        self.bands.start * LANES as isize..self.bands.end * LANES as isize
    }

    /// The sinogram's own channels and bands that the window meets.
    #[inline(always)]
    fn stored(&self) -> [Range<usize>; 2] {
        let (Self { frame, channels, .. }, rows) = (self, self.rows());
        let first = frame.stored(channels.start, rows.start);
        let last = frame.stored(channels.end - 1, rows.end - 1);
        let [channels, rows] = [(0, frame.stride), (1, frame.rows)].map(|(axis, count)| {
            let within = |at: isize| at.clamp(0, count as isize) as usize;
            within(first[axis].min(last[axis]))..within(first[axis].max(last[axis]) + 1)
        });
        let is_empty = channels.is_empty() || rows.is_empty();
        [channels, if is_empty { 0..0 } else { rows.start / LANES..rows.end.div_ceil(LANES) }]
    }

    /// The vector that holds one of the sinogram's, unless the frame is transposed.
    #[inline(always)]
    fn vector(&self, channel: usize, band: usize) -> usize {
        let [channel, row] = self.frame.own(channel as isize, (band * LANES) as isize);
        self.index((channel - self.channels.start) as usize, row) / LANES
    }

    /// Copies from a slot.
    #[inline(always)]
    pub fn read<S: Simd>(&mut self, simd: S, slot: &[f32], beyond: Beyond) {
        self.clear();
        let ([channels, bands], frame) = (self.stored(), self.frame);
        if frame.is_transposed {
            return self.read_each(slot, self.rows(), |row| row);
        }
        for band in bands {
            let strip = &slot[place(frame.stride, channels.start, band * LANES)..];
            let (first, pitch) = (self.vector(channels.start, band), self.bands.len());
            for (channel, rays) in strip.as_chunks().0[..channels.len()].iter().enumerate() {
                let rays = load(simd, rays);
                let rays = if frame.is_flipped { rays.reverse() } else { rays };
                rays.store_array(&mut self.rays[first + channel * pitch]);
            }
        }
        if beyond == Beyond::EdgeRows {
            let (all, [_, present]) = (self.rows(), frame.extent());
            self.read_each(slot, all.start..all.end.min(present.start), |_| present.start);
            self.read_each(slot, all.start.max(present.end)..all.end, |_| present.end - 1);
        }
    }

    /// Copies to each of some rows the one that `source` names.
    #[inline(always)]
    fn read_each(&mut self, slot: &[f32], rows: Range<isize>, source: impl Fn(isize) -> isize) {
        let (frame, channels) = (self.frame, self.channels.clone());
        for (index, channel) in channels.enumerate().filter(|_| !rows.is_empty()) {
            for (value, row) in self.onward_mut(index, rows.start).iter_mut().zip(rows.clone()) {
                *value = frame.ray(channel, source(row)).map_or(0.0, |ray| slot[ray]);
            }
        }
    }

    /// Calls `take` with each run of a slot that the window meets: its start, and its values here.
    #[inline(always)]
    pub fn hand_over<S: Simd>(&mut self, simd: S, mut take: impl FnMut(usize, &[f32])) {
        let ([channels, bands], frame) = (self.stored(), self.frame);
        for band in bands {
            if frame.is_transposed {
                self.transpose(channels.clone(), band);
            } else {
                let (first, pitch) = (self.vector(channels.start, band), self.bands.len());
                for (channel, to) in self.strip[..channels.len()].iter_mut().enumerate() {
                    let rays = load(simd, &self.rays[first + channel * pitch]);
                    if frame.is_flipped { rays.reverse() } else { rays }.store_array(to);
                }
            }
            let start = place(frame.stride, channels.start, band * LANES);
            take(start, self.strip[..channels.len()].as_flattened());
        }
    }

    fn transpose(&mut self, channels: Range<usize>, band: usize) {
        for (index, channel) in channels.enumerate() {
            self.strip[index] = std::array::from_fn(|lane| {
                let [channel, row] =
                    self.frame.own(channel as isize, (band * LANES + lane) as isize);
                match self.channels.contains(&channel) {
                    true => self.onward((channel - self.channels.start) as usize, row)[0],
                    false => 0.0,
                }
            });
        }
    }
}
