//! The prior's pairs of neighbors, in runs along the lines of the volume.

use std::ops::Range;

use tomostep_base::simd::LANES;
use tomostep_cost::{Potential, Prior};
use tomostep_geometry::Grid;
use tomostep_options::table::{NEIGHBORS, SLICE_WEIGHT};

use crate::Setting;

/// Numbers every pair that has a voxel in the support. A line is one row of one slice.
pub(super) struct Pairs {
    pub grid: Grid,
    /// The columns of each row that lie in the support.
    supports: Vec<Range<usize>>,
    /// The columns of each row at which pairs start.
    spans: Vec<Range<usize>>,
    /// The number of each row's first pair within a slice, and then the count.
    firsts: Vec<usize>,
    /// From a voxel to its later neighbors, with their weights b. The first is along the line.
    links: Vec<([isize; 3], f32)>,
}

/// Pairs that lie side by side and point the same way, from one line to the same or a later one.
#[derive(Clone, Copy)]
pub(super) struct PairRun {
    /// The lines, the columns and the voxels of the first pair's two ends.
    pub lines: [usize; 2],
    pub columns: [usize; 2],
    pub voxels: [usize; 2],
    /// The first pair's number.
    pub first: usize,
    pub length: usize,
    pub weight: f32,
}

impl PairRun {
    pub fn pairs(&self) -> Range<usize> {
        self.first..self.first + self.length
    }

    pub fn is_along_line(&self) -> bool {
        self.lines[0] == self.lines[1]
    }
}

impl Pairs {
    pub fn new(&Setting { projector, options, .. }: &Setting) -> Self {
        let prior = Prior {
            potential: Potential::Absolute,
            beta: 1.0,
            diagonal: options.value(NEIGHBORS) == 8.0,
            slice_weight: options.value(SLICE_WEIGHT) as f32,
        };
        let grid = *projector.grid();
        let mut links: Vec<_> = prior.links().into_iter().step_by(2).collect();
        links.retain(|(step, weight)| *weight > 0.0 && (step[0] == 0 || grid.slices > 1));
        links.sort_by_key(|link| link.0);
        let supports: Vec<_> = (0..grid.rows).map(|row| grid.support(row)).collect();
        let span = |row: usize| {
            let both = supports[row..].iter().take(2).filter(|support| !support.is_empty());
            let hull = both.cloned().reduce(|a, b| a.start.min(b.start)..a.end.max(b.end));
            hull.map_or(0..0, |hull| hull.start.saturating_sub(1)..grid.columns.min(hull.end + 1))
        };
        let spans: Vec<_> = (0..grid.rows).map(span).collect();
        let mut firsts = vec![0];
        for (row, span) in spans.iter().enumerate() {
            // Spare numbers let the last vector of a line run over.
            firsts.push(firsts[row] + span.len() * links.len() + LANES);
        }
        Self { grid, supports, spans, firsts, links }
    }

    pub fn lines(&self) -> usize {
        self.grid.slices * self.grid.rows
    }

    /// How many lines hold about this many voxels.
    pub fn lines_for(&self, voxels: usize) -> usize {
        voxels.div_ceil(self.grid.columns)
    }

    pub fn voxels_of(&self, lines: Range<usize>) -> Range<usize> {
        lines.start * self.grid.columns..lines.end * self.grid.columns
    }

    pub fn support(&self, line: usize) -> Range<usize> {
        self.supports[line % self.grid.rows].clone()
    }

    /// The number of the first pair that starts in a line; after the last line, the count.
    pub fn first_of(&self, line: usize) -> usize {
        let rows = self.grid.rows;
        line / rows * self.firsts[rows] + self.firsts[line % rows]
    }

    /// No pair spans more lines than this.
    pub fn reach(&self) -> usize {
        if self.links.iter().any(|link| link.0[0] != 0) { self.grid.rows } else { 1 }
    }

    /// The runs that start in a line.
    #[inline]
    pub fn leaving(&self, line: usize) -> impl Iterator<Item = PairRun> {
        let (slice, row) = (line / self.grid.rows, line % self.grid.rows);
        (0..self.links.len()).filter_map(move |link| self.run(slice, row, link))
    }

    /// The runs that end in a line.
    #[inline]
    pub fn arriving(&self, line: usize) -> impl Iterator<Item = PairRun> {
        let (slice, row) = (line / self.grid.rows, line % self.grid.rows);
        self.links.iter().enumerate().filter_map(move |(link, ([slices, rows, _], _))| {
            self.run(slice.checked_add_signed(-slices)?, row.checked_add_signed(-rows)?, link)
        })
    }

    #[inline]
    fn run(&self, slice: usize, row: usize, link: usize) -> Option<PairRun> {
        let (Grid { slices, rows, columns, .. }, span) = (self.grid, &self.spans[row]);
        let (step, weight) = self.links[link];
        let (far_slice, far_row) = (slice + step[0] as usize, row + step[1] as usize);
        let start = span.start.max(usize::from(step[2] < 0));
        let end = span.end.min(columns - usize::from(step[2] > 0));
        (far_slice < slices && far_row < rows && start < end).then(|| {
            let lines = [slice * rows + row, far_slice * rows + far_row];
            let ends = [start, start.wrapping_add_signed(step[2])];
            PairRun {
                lines,
                columns: ends,
                voxels: [lines[0] * columns + ends[0], lines[1] * columns + ends[1]],
                first: slice * self.firsts[rows] + self.firsts[row] + link * span.len(),
                length: end - start,
                weight,
            }
        })
    }
}
