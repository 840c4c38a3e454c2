//! The arithmetic of a 2 x 2 block and a run of the channels that see it, in 16 views.
//!
//! With S(k) the sum of a pixel's entries of A through channel k, and channels 0 to n:
//!
//! ```text
//! back projection   sum over k < n of S(k) (r[k] - r[k + 1]), plus S(n) r[n]
//! projection        channel k gains (S(k) - S(k - 1)) x
//! ```
//!
//! Where S(n) is 1, these forms take a multiplication fewer than the entries themselves would.

use std::ops::Range;

use tomostep_base::simd::*;

use super::super::footprint::RunningSums;

/// A block's sums S, or else its entries, for each channel, pixel and view. If the run is the
/// `WHOLE` of a window, the first pixel misses its last channel, and the last pixel its first.
pub(super) struct ChannelRun<'a, S, const CHANNELS: usize, const WHOLE: bool, const UNIFORM: bool> {
    pub simd: S,
    pub entries: &'a mut [[Lanes; 4]; CHANNELS],
}

/// A back projection so far: each pixel's own part, and one that they have in common.
#[derive(Clone, Copy)]
pub(super) struct Sums<S: Simd> {
    own: [Vector<S>; 4],
    common: Vector<S>,
}

impl<S: Simd> Sums<S> {
    #[inline(always)]
    pub fn new(simd: S) -> Self {
        Self { own: [splat(simd, 0.0); 4], common: splat(simd, 0.0) }
    }

    #[inline(always)]
    pub fn totals(self) -> [Vector<S>; 4] {
        let Self { own: [a, b, c, d], common } = self;
        [a + common, b + common, c + common, d + common]
    }
}

impl<S: Simd, const CHANNELS: usize, const WHOLE: bool, const UNIFORM: bool>
    ChannelRun<'_, S, CHANNELS, WHOLE, UNIFORM>
{
    const HOLDS_SUMS: bool = WHOLE && UNIFORM;

    /// Those that may see a pixel.
    #[inline(always)]
    fn channels(pixel: usize) -> Range<usize> {
        usize::from(WHOLE && pixel == 3)..CHANNELS - usize::from(WHOLE && pixel == 0)
    }

    /// Sets some of the views. Unless the run ends the window, its last channel only takes back
    /// what the others were given, as the next run gives that again.
    #[inline(always)]
    pub fn set(&mut self, part: Part, mut running: RunningSums<S, UNIFORM>, ends_window: bool) {
        // The compiler would not unroll a loop.
        self.set_pixel(0, part, &mut running, ends_window);
        self.set_pixel(1, part, &mut running, ends_window);
        self.set_pixel(2, part, &mut running, ends_window);
        self.set_pixel(3, part, &mut running, ends_window);
    }

    #[inline(always)]
    fn set_pixel(
        &mut self,
        pixel: usize,
        part: Part,
        running: &mut RunningSums<S, UNIFORM>,
        ends: bool,
    ) {
        let (channels, zero) = (Self::channels(pixel), splat(self.simd, 0.0));
        let mut before = zero;
        for channel in 0..channels.end - 1 {
            let sum = running.next(pixel);
            if channel >= channels.start {
                let stored = if Self::HOLDS_SUMS { sum } else { sum - before };
                part.put(stored, &mut self.entries[channel][pixel]);
                before = sum;
            }
        }
        if !Self::HOLDS_SUMS {
            let all = if ends { running.last(pixel) } else { zero };
            part.put(all - before, &mut self.entries[channels.end - 1][pixel]);
        }
    }

    /// What is stored for one view, in every lane; or for each lane's own view.
    #[inline(always)]
    fn get(&self, channel: usize, pixel: usize, view: Option<usize>) -> Vector<S> {
        let views = &self.entries[channel][pixel];
        match view {
            Some(view) => splat(self.simd, views[view]),
            None => load(self.simd, views),
        }
    }

    #[inline(always)]
    pub fn back_project(&self, view: Option<usize>, rays: &[Lanes], sums: &mut Sums<S>) {
        let simd = self.simd;
        for channel in 0..CHANNELS {
            let mut ray = load(simd, &rays[channel]);
            if Self::HOLDS_SUMS && channel + 1 == CHANNELS {
                sums.common += ray;
                return;
            } else if Self::HOLDS_SUMS {
                ray -= load(simd, &rays[channel + 1]);
            }
            for (pixel, own) in sums.own.iter_mut().enumerate() {
                if Self::HOLDS_SUMS && channel + 1 == Self::channels(pixel).end {
                    *own += ray;
                } else if Self::channels(pixel).contains(&channel) {
                    *own = ray.mul_add(self.get(channel, pixel, view), *own);
                }
            }
        }
    }

    /// Adds the projection of the pixels' values to `rays`.
    #[inline(always)]
    pub fn project(&self, view: Option<usize>, values: [Vector<S>; 4], rays: &mut [Lanes]) {
        let [a, b, c, d] = values;
        let mut before = a;
        for (channel, lanes) in rays[..CHANNELS].iter_mut().enumerate() {
            let ray = load(self.simd, lanes);
            if !Self::HOLDS_SUMS {
                self.weigh(channel, view, &values, 0, ray).store_array(lanes);
                continue;
            }
            let through = match CHANNELS - channel {
                1 => (a + b) + (c + d),
                2 => self.weigh(channel, view, &values, 1, a),
                _ => self.weigh(channel, view, &values, 1, a * self.get(channel, 0, view)),
            };
            (ray + if channel == 0 { through } else { through - before }).store_array(lanes);
            before = through;
        }
    }

    /// `sum`, plus the values from the `first` on, each times what is stored for it in a channel.
    #[inline(always)]
    fn weigh(
        &self,
        channel: usize,
        view: Option<usize>,
        values: &[Vector<S>; 4],
        first: usize,
        mut sum: Vector<S>,
    ) -> Vector<S> {
        for (pixel, value) in values.iter().enumerate() {
            if pixel >= first && Self::channels(pixel).contains(&channel) {
                sum = value.mul_add(self.get(channel, pixel, view), sum);
            }
        }
        sum
    }
}
