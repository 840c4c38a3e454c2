//! Dividing a volume into slabs that fit in memory.

use std::ops::Range;

/// The slices that the vector kernels take at once.
const LANES: usize = 16;

/// Slabs of one height that overlap. Each keeps the slices that lie at least `overlap` from where
/// it was cut, and together they keep each slice once.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Division {
    pub slices: usize,
    pub height: usize,
    pub overlap: usize,
}

impl Division {
    /// The division that `processes` finish soonest, of those that `fits` allows.
    pub fn quickest(
        slices: usize,
        overlap: usize,
        processes: usize,
        fits: impl Fn(Self) -> bool,
    ) -> Option<Self> {
        let of_height = |height| Self { slices, height, overlap };
        let fits = |height| fits(of_height(height));
        let whole = fits(slices).then_some(slices);
        if processes == 1 && whole.is_some() {
            return whole.map(of_height);
        }
        let least = Self::least_height(slices, overlap);
        let quickest = (least.next_multiple_of(LANES)..slices)
            .step_by(LANES)
            .take_while(|&height| fits(height))
            .chain(whole)
            .map(of_height)
            .min_by_key(|division| (division.duration(processes), division.count()));
        let mut lower = (least..least.next_multiple_of(LANES).min(slices)).rev();
        quickest.or_else(|| lower.find(|&height| fits(height)).map(of_height))
    }

    pub fn least_height(slices: usize, overlap: usize) -> usize {
        (2 * overlap + 1).min(slices)
    }

    pub fn count(&self) -> usize {
        match self.slices.saturating_sub(self.height) {
            0 => 1,
            rest => 1 + rest.div_ceil(self.stride()),
        }
    }

    pub fn solved(&self, slab: usize) -> Range<usize> {
        let start = slab * self.stride();
        start..(start + self.height).min(self.slices)
    }

    pub fn kept(&self, slab: usize) -> Range<usize> {
        let Range { start, end } = self.solved(slab);
        let margin = |is_cut: bool| if is_cut { self.overlap } else { 0 };
        start + margin(start > 0)..end - margin(end < self.slices)
    }

    fn stride(&self) -> usize {
        self.height.saturating_sub(2 * self.overlap)
    }

    /// The groups of lanes that the busiest process solves, when slabs are dealt out in turn.
    fn duration(&self, processes: usize) -> usize {
        (0..self.count())
            .step_by(processes)
            .map(|slab| self.solved(slab).len().div_ceil(LANES))
            .sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_slice_is_kept_once_and_away_from_cuts() {
        for (slices, overlap, most) in
            (1..90).flat_map(|n| [(n, 0, 1), (n, 2, 7), (n, 4, 16), (n, 9, 40)])
        {
            let division =
                Division::quickest(slices, overlap, 1, |division| division.height <= most).unwrap();
            let mut next = 0;
            for slab in 0..division.count() {
                let (solved, kept) = (division.solved(slab), division.kept(slab));
                assert!(solved.len() <= most && kept.start == next && !kept.is_empty());
                assert_eq!(solved.start, kept.start.saturating_sub(overlap));
                assert_eq!(solved.end, (kept.end + overlap).min(slices));
                next = kept.end;
            }
            assert_eq!(next, slices);
        }
    }

    #[test]
    fn slabs_fill_whole_lanes_and_keep_every_process_busy() {
        assert_eq!(
            Division::quickest(500, 4, 1, |division| division.height <= 60).unwrap().height,
            48
        );
        assert_eq!(Division::quickest(500, 4, 1, |_| true).unwrap().count(), 1);
        assert_eq!(Division::quickest(500, 4, 3, |_| true).unwrap().count(), 3);
        assert_eq!(Division::quickest(500, 4, 1, |division| division.height <= 8), None);
    }
}
